"""The likelihood of parametric survival models. See docs/parametric.md."""
