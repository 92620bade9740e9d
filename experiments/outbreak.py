"""A simulated line list, which several experiments share."""

import numpy as np
import pandas as pd

MEDIAN, SCALE, EFFECT = 5.0, 0.6, 0.3


def line_list(rng, cases, days, effect=EFFECT):
    """Every case of an outbreak that grows by a tenth a day, with both dates in whole days.

    The delay is lognormal. Only the reports before day `days` are known at that time.
    """
    onset = days + 10 * np.log(rng.uniform(np.exp(-days / 10), 1, cases))
    x = rng.integers(0, 2, cases)
    delay = rng.lognormal(np.log(MEDIAN) + effect * x, SCALE)
    return pd.DataFrame({"x": x, "onset": np.floor(onset), "report": np.floor(onset + delay)})
