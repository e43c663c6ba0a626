"""Choose the processor or the GPU, and check the second against the first."""
