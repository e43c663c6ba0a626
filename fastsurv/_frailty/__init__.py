"""Models in which a random effect multiplies the hazard."""
