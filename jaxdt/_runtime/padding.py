"""`padded_size` is defined in `planning`."""

from .planning import padded_size

__all__ = ["padded_size"]
