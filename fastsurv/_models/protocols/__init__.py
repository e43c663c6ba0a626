"""What a family supplies, so that each analysis can be written once for them all."""
