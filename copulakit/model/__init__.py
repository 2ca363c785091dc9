"""Ties the rest together: fitting, the fitted model, and choosing among models."""
