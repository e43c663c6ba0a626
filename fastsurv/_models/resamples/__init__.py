"""A replicate as counts on the rows that a model has indexed."""
