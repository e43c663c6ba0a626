"""Random effects that multiply the hazard of a group of rows."""
