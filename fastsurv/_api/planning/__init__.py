"""Planning a study: simulation and sample size."""
