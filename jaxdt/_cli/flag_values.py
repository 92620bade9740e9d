"""Read the values of flags."""

import argparse
import re


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def step(text: str) -> float | str:
    """A number, or a period such as "month", which is checked along with the data."""
    try:
        return float(text)
    except ValueError:
        return text


def ends(text: str) -> list[float | None]:
    return [numbers(part)[0] if part else None for part in re.split("[:,]", text)]


def iterations(text: str) -> int | None:
    if text.lower() in ("converge", "none"):
        return None
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor 'converge'")
    return int(text)


def delimiter(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise argparse.ArgumentTypeError("give one character, 'tab' or 'space'")
    return text
