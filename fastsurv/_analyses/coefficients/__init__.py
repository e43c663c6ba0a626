"""Tests, intervals and combinations of a fit's coefficients."""
