"""Apply a formula to a table."""
