"""Functions that the user wrote, with their parameters and data: a model, or an objective."""
