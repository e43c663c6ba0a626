"""Multi-state models."""
