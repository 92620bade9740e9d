"""``jaxdt show-versions``."""

from argparse import Namespace

from .._runtime.versions import show_versions


def run(arguments: Namespace) -> None:
    show_versions()
