"""SymPy in, NumPy source out. Only `primitive` can be imported without importing SymPy."""
