"""The command's options. Nothing heavy is imported here, so ``--help`` is instant."""

import argparse
import re
from typing import Any, NoReturn

from .. import __version__

_OPTION = re.compile(
    r'\b(se|weight|method|start|bounds|iterations|sheet|encoding|decimal|delimiter|table|folder)=(?:"([^"]*)"|(None))?'
)


def respell(message: str) -> str:
    """Turn the Python options that a message names into flags."""

    def flag(match: re.Match[str]) -> str:
        name, value, none = match.groups()
        value = ("converge" if name == "iterations" else "none") if none else value
        return f"--{name} {value}" if value else f"--{name}"

    return _OPTION.sub(flag, message)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        settings.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **settings)
        # Values such as -inf, -1e3, -2:5 and -1,2 are not flags.
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxdt: error: {message}. See '{self.prog} --help'.\n")


def _add_demo(commands: Any) -> None:
    about = "Fit simulated data, and show the truth, the naive fit and ours side by side."
    demo = commands.add_parser(
        "demo", help="fit simulated data, with no network", description=about
    )
    demo.add_argument("--n", type=int, default=400, help="rows to simulate (default: 400)")
    demo.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxdt",
        description="Rank regression for a response that is seen only inside its own limits.",
    )
    parser.add_argument("--version", action="version", version=f"jaxdt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_add_demo,):
        add(commands)
    return parser
