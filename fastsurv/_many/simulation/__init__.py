"""Simulated survival data."""
