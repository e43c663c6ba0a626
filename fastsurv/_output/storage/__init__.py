"""Saved files. See docs/saving.md."""
