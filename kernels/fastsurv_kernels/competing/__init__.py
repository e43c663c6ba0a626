"""Several causes or states."""
