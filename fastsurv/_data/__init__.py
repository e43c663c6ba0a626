"""Anything in, checked rows out."""
