"""Frailty models."""
