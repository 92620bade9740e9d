"""How many examples the property tests try."""

import os

from hypothesis import Phase, settings

# For a deeper search, JAXDT_TEST_EFFORT multiplies the number of examples.
EFFORT = int(os.environ.get("JAXDT_TEST_EFFORT", 1))


def examples(count):
    # Shrinking a failure can take minutes, so only the deeper search does it.
    phases = list(Phase) if EFFORT > 100 else [Phase.generate]
    return settings(
        phases=phases, max_examples=count * EFFORT, derandomize=True, database=None, deadline=None
    )
