"""Tied failures as a sum over their orderings."""
