"""Tied failures as a sum over the subsets of their risk set."""
