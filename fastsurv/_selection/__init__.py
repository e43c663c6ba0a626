"""Deviance tables, stepwise selection and fractional polynomials."""
