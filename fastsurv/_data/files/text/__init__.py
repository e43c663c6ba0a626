"""Delimited text, and cells that are written as text."""
