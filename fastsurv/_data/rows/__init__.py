"""Checked outcomes and covariates, with their risk-set index."""
