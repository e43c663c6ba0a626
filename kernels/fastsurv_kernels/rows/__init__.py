"""Time codes, the risk-set index, the copy of the covariates, and random draws."""
