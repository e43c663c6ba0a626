"""Parametric regression."""
