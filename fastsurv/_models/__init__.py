"""Rows in, a fitted value out."""
