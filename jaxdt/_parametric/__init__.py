"""Maximum likelihood for a parametric model of a truncated, censored or rounded response."""
