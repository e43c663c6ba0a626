"""What a Cox fit says about rows, old or new."""
