"""The public functions and result classes, by family."""
