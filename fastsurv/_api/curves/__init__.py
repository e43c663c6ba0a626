"""Survival curves, life tables, restricted means, pseudo-values and tests between groups."""
