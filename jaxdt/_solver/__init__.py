"""Take one loss to a certified minimum, in pure JAX. Begin reading at `loop`."""
