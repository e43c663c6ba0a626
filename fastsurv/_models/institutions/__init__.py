"""Institutions' risk-adjusted failure rates."""
