"""The formula language: R's, parsed and never executed."""
