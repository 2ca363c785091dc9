"""Bases and their penalties (the paper's section 2.1), built from a description of the data and not from its rows."""
