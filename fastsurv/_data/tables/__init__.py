"""Columns by name from any kind of table, with every value intact."""
