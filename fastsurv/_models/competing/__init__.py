"""Several causes of failure."""
