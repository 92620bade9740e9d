"""The sizes that programs are compiled for."""

from .._core.kernels.sums import CROSSOVER

# Tiles skip the padding, so few sizes will do. Each has a list of kinks to suit it.
_TILED = (128, 512, 2048, CROSSOVER)


def padded_size(n: int) -> int:
    """The next of 112, 160, 224, 320, 448 …, so that similar sizes share compiled programs.

    Steps are finer from a thousand rows on, where padding costs more than compiling.
    """
    unit = 16
    while 10 * unit < n:
        unit *= 2
    sizes = (7, 10) if unit < 128 else (6, 7, 8.5, 10)
    return next(int(size * unit) for size in sizes if size * unit >= n)


def tiled_size(n: int) -> int:
    return next((size for size in _TILED if size >= n), padded_size(n))


def swept_size(n: int) -> int:
    """The next of 2,048, 3,072, 4,096, 6,144 …. The swept form's loops skip most of the padding."""
    power = 1 << (max(n, 256) - 1).bit_length()
    return power * 3 // 4 if power * 3 // 4 >= n else power
