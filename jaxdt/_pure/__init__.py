"""The public functions that are pure JAX, and so work under the caller's own transformations."""
