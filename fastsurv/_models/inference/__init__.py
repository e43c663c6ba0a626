"""The tests, intervals and warnings that every family shares."""
