"""Subjects' histories, and follow-up reshaped into start-stop rows."""
