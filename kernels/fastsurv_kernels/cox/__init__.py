"""The Cox partial likelihood on the processor, and the interface that a backend has."""
