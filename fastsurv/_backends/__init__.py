"""Choosing between the CPU and the GPU, and checking one against the other."""
