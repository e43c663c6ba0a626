"""Plots. Matplotlib is an extra, and is imported only when something is drawn."""
