"""Censoring that depends on the risk of the event."""
