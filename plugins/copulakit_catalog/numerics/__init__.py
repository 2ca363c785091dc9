"""Numerical routines behind the catalog's primitives."""
