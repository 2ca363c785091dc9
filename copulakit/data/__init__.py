"""Columns as plain arrays: their types, their summaries, and their partitions on threads or on a cluster."""
