"""Run numbered replicates on threads or an executor, with checkpoints."""
