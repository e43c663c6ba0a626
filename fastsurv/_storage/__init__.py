"""Saved models: one JSON format for every family."""
