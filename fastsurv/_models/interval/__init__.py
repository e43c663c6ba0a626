"""Interval-censored data without a parametric baseline."""
