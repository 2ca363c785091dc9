"""Margins, copulas and their dependence at run time: generated code, with the fallbacks that complete it."""
