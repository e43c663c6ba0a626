"""How well a model predicts: concordance, explained variation and the Brier score."""
