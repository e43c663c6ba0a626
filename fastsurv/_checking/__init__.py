"""Whether a Cox model fits: residuals, influence and the proportional hazards test."""
