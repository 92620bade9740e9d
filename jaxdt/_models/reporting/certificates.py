"""How a summary says what was proved of a minimum."""

from ..._types import Flags


def certificate(certified: bool, proved: bool) -> str:
    if not certified:
        return "NOT certified as a minimum"
    how = "proved" if proved else "by a search among its tied kinks, which is no proof"
    return f"a certified minimum, {how}"


def certified_count(certified: Flags, proved: Flags) -> str:
    searched = int((certified & ~proved).sum())
    how = f"{searched:,} by a search that is no proof" if searched else "all proved"
    return f"{certified.sum():,} certified exact" + f", {how}" * bool(certified.any())
