"""SymPy in, NumPy source out. Only `primitive` and `docstrings` can be imported without importing SymPy."""
