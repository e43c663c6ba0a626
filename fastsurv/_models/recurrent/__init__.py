"""Events that can happen again."""
