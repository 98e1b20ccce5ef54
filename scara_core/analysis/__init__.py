"""The analysis of a table of real patients."""
