"""A Cox fit to rows that come in blocks."""
