"""Maximise a partial likelihood less an elastic-net penalty."""
