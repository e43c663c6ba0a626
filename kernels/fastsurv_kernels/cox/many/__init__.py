"""Many replicates, columns or coefficient vectors at once."""
