"""Numerical routines behind the catalog's own primitives."""
