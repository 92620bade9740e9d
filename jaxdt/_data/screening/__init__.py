"""Look for likely data-entry errors, and explain responses that are outside their limits."""
