"""The sizes that programs are compiled for."""


def padded_size(n: int) -> int:
    """The next of 112, 160, 224, 320, 448 …, so that similar sizes share compiled programs.

    Steps are finer from a thousand rows on, where padding costs more than compiling.
    """
    unit = 16
    while 10 * unit < n:
        unit *= 2
    sizes = (7, 10) if unit < 128 else (6, 7, 8.5, 10)
    return next(int(size * unit) for size in sizes if size * unit >= n)
