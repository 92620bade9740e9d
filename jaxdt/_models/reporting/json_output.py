"""The plain values that ``--json`` and `to_dict` give."""

import math
from typing import Any

import numpy as np

FORMAT_VERSION = 1


def jsonable(value: object) -> Any:
    """Plain Python values. JSON has no infinity, so a number that is not finite becomes None."""
    if hasattr(value, "items"):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)
