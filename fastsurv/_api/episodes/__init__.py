"""Reshape follow-up into start-stop rows."""
