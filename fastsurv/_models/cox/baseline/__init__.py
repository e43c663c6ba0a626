"""A Cox fit's baseline hazard, and the hazard that rows meet under it."""
