"""Multi-state curves and models."""
