"""Joins any margins, copula and links by the chain rule, then sums rows into coefficients."""
