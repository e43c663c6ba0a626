"""Survival curves, and the tests between groups."""
