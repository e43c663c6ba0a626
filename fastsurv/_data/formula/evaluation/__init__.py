"""The values of a formula's expressions."""
