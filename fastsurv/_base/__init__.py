"""Errors, options and the limits of the machine."""
