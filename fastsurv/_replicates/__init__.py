"""Long runs of replicates: on this machine's threads or an executor, and with checkpoints."""
