"""From a declaration to its generated code: derived with SymPy, then shipped with a package or cached."""
