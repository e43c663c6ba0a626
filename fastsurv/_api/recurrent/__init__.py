"""Recurrent events, and events of several kinds."""
