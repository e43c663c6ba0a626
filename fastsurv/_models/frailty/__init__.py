"""Random effects that multiply the hazard."""
