"""Stepwise selection and fractional polynomials."""
