"""Compare models, and search among them."""
