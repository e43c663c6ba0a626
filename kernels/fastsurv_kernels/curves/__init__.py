"""Counts by time, the curves and tests made from them, and their robust variances."""
