"""Residuals, and tests of a model's assumptions."""
