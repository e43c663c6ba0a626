"""Models of censoring, and the weights and sensitivities that come from them."""
