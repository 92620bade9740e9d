"""The package's errors and warnings."""

import os
import sys
import warnings
from collections.abc import Sequence


class DataError(ValueError):
    """The data cannot be analysed as given. The message names the cause and a remedy."""


class IdentificationWarning(UserWarning):
    """The data identify the estimate weakly or not at all, or it may be biased."""


class ConvergenceWarning(UserWarning):
    """A solution could not be certified as a minimum, or an iteration did not converge."""


class DataWarning(UserWarning):
    """Part of the data was left out, or may be wrong or misread."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside the package. Each line is a warning."""
    package, level = os.path.dirname(__file__) + os.sep, 2
    frame = sys._getframe(1)
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for line in message.split("\n"):
        warnings.warn(line, category, stacklevel=level)


def name_rows(labels: Sequence[object], noun: str = "row", most: int = 5) -> str:
    """List labels for a message: 'row 3', 'rows 3, 8' or 'rows 3, 8, 9, 12, 20 and 7 more'."""
    shown = ", ".join(str(label) for label in labels[:most])
    more = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return f"{noun}{'s' if len(labels) != 1 else ''} {shown}{more}"
