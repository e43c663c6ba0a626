"""Models with a full likelihood."""
