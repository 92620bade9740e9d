"""The ``jaxdt`` command. Results go to standard output, and everything else to standard error."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from .._errors import ConvergenceWarning, DataWarning, IdentificationWarning
from .arguments import make_parser, respell

BAD_INPUT, INTERRUPTED = 2, 130


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"jaxdt: warning: {respell(str(message))}", end="\n\n", file=sys.stderr)


def _run(arguments: Namespace) -> None:
    import_module(f".{arguments.command.replace('-', '_')}", __name__).run(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a narrow code page must not turn a name into a crash
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        for category in (ConvergenceWarning, DataWarning, IdentificationWarning):
            warnings.simplefilter("always", category)
        try:
            _run(arguments)
            sys.stdout.flush()
        except BrokenPipeError:  # as when piped to `head`; Python would complain again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, OSError, ImportError, MemoryError) as error:
            smaller = ", or a smaller --batch-size" * hasattr(arguments, "batch_size")
            message = str(error) or f"Out of memory. Use fewer rows{smaller}."
            print(f"jaxdt: error: {respell(message)}", file=sys.stderr)
            return BAD_INPUT
        except KeyboardInterrupt:
            print("jaxdt: interrupted", file=sys.stderr)
            return INTERRUPTED
    return 0


def program() -> int:
    """`main` in a process of its own, which after Ctrl-C need not wait for a compiled call."""
    if (code := main()) == INTERRUPTED:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(code)
    return code
