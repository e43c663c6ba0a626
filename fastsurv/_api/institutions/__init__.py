"""Comparing institutions by their risk-adjusted failure rates."""
