"""The command's options. Nothing heavy is imported here, so ``--help`` is instant."""

import argparse
import re
import shlex
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from .. import __version__
from . import flag_values

if TYPE_CHECKING:
    _Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"

_OPTION = re.compile(
    r"(?<![\w'])(se|weight|method|start|bounds|iterations|beta|sheet|delimiter|decimal|encoding"
    r"|date_order|missing|where|event|detected|cluster|strata|counts|sample_weight|resolution"
    r"|seed|distribution|scale)=(?!=)"
    r'(?:"([^"]*)"|(None)|(\d[\d.]*(?<!\.)(?:e[-+]?\d+)?))?'
)

# The method of an interval has a flag of its own, since --method is the method of the fit.
_INTERVAL = re.compile(r'([\w.]+\()?method="(wald|percentile|score|profile)"(?(1)\))')

_FUNCTIONS = {
    "fit_parametric": "jaxdt fit --distribution",
    "scan_limits": "--scan-lower or --scan-upper",
    "upto=": "--mean ",
}

_FILES = """\
files:
  CSV, TSV and whitespace tables, VizieR's export, xlsx, Parquet, Feather, Stata and SAS; with
  extras, FITS, VOTable, IPAC, ECSV, machine-readable tables, SPSS and R's .rda and .rds. They may
  be compressed or zipped, and - is standard input. Rows with a missing value are dropped with a
  warning. In a limit column, -inf or inf means no limit.

limits:
  A limit is a number, a date, a column or an expression in columns. It is on the scale of the first
  column of the formula's left side, and is transformed along with it:
    "mag - DM ~ log10(1+z)" --lower 16 --upper 19.5
    "log(diagnosis - birth) ~ sex" --lower 1999-01-01 --upper 2003-12-31"""

_SAMPLING_FLAGS = {
    "event": (
        "STATUS",
        'a column or a condition such as "status == 2": true where the response was observed, '
        "and false where it is right-censored",
    ),
    "detected": ("STATUS", "the same, but false where the response is left-censored"),
    "cluster": ("COLUMN", "labels of rows that are not independent"),
    "strata": ("COLUMN", "labels of groups that may each have their own error distribution"),
    "counts": ("COLUMN", "frequency weights: how many times each row was observed"),
    "sample_weight": ("WEIGHT", 'sampling weights: a column, or an expression such as "1 / p"'),
    "resolution": (
        "STEP",
        "the step to which the first column on the left was rounded: a number, or for dates "
        "week, month, quarter or year",
    ),
}


def respell(message: str) -> str:
    """Turn the Python options that a message names into flags."""

    def flag(match: re.Match[str]) -> str:
        name, text, none, number = match.groups()
        value = ("converge" if name == "iterations" else "none") if none else text or number
        return f"--{name.replace('_', '-')}" + (f" {shlex.quote(value)}" if value else "")

    for name, spelled in _FUNCTIONS.items():
        message = message.replace(name, spelled)
    return _OPTION.sub(flag, _INTERVAL.sub(lambda match: f"--interval {match[2]}", message))


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        settings.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(allow_abbrev=False, **settings)
        # Values such as -inf, -1e3, -2:5, -1,2 and -DM are not flags.
        self._negative_number_matcher = re.compile(r"-(?!-|h$)")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"jaxdt: error: {message}. See '{self.prog} --help'.\n")


def _add_demo(commands: "_Commands") -> None:
    about = "Fit simulated data, and show the truth, the naive fit and ours side by side."
    demo = commands.add_parser(
        "demo", help="fit simulated data, with no network", description=about
    )
    demo.add_argument("--n", type=int, default=400, help="rows to simulate (default: 400)")
    demo.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")


def _add_table_command(
    commands: "_Commands",
    name: str,
    about: str,
    example: str,
    model: str = "formula",
    refused: str = "",
) -> _Parser:
    """A command that reads a response and its limits from a file."""
    epilog = f"{_FILES}\n\nexample:\n  jaxdt {name} {example}"
    usage = f"jaxdt {name} FILE {model.upper()} [--lower L] [--upper R] [options]"
    parser = commands.add_parser(name, help=about, description=about, epilog=epilog, usage=usage)
    add = parser.add_argument
    add("file", metavar="FILE", help="the file that holds the data")
    like = '"y ~ x + C(group)" or "log(y) ~ x"' if model == "formula" else '"y" or "log(y)"'
    add(model, metavar=model.upper(), help=f"such as {like}; the limits are transformed with y")
    add("--lower", metavar="L", help="the lower limit (default: none)")
    add("--upper", metavar="R", help="the upper limit (default: none)")
    add("--json", action="store_true", help="print one JSON object instead of a table")
    add = parser.add_argument_group("choosing rows (each may be repeated)").add_argument
    add(
        "--where",
        action="append",
        default=[],
        metavar="EXPRESSION",
        help="keep the rows that meet a condition, such as \"z < 2 and kind == 'QSO'\"",
    )
    add(
        "--missing",
        action="append",
        metavar="CODE",
        help="a code for a missing value, such as -99; or age=99 for one column",
    )
    add = parser.add_argument_group("censoring, grouping, weights and rounding").add_argument
    for option, (metavar, meaning) in _SAMPLING_FLAGS.items():
        shown = argparse.SUPPRESS if option in refused.split() else meaning
        convert = flag_values.step if option == "resolution" else str
        add(f"--{option.replace('_', '-')}", type=convert, metavar=metavar, help=shown)
    add = parser.add_argument_group("reading the file (detected unless given)").add_argument
    add("--sheet", help="the worksheet, FITS extension, R object or file in a zip")
    add(
        "--delimiter",
        type=flag_values.delimiter,
        help="the field separator: a character, tab or space",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, such as utf-8 or cp1251")
    add("--date-order", choices=["dmy", "mdy"], help="whether the day or the month comes first")
    return parser


def _add_draws(group: argparse._ActionsContainer, count: int, what: str) -> None:
    add = group.add_argument
    add(
        "--n-resamples",
        type=int,
        default=count,
        metavar="B",
        help=f"the number of {what} (default: {count})",
    )
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add("--alpha", type=float, default=0.05, help="intervals have level 1 - ALPHA (default: 0.05)")
    add("--progress", action=argparse.BooleanOptionalAction, help="show a progress bar")


def _add_reweighting(add: Callable[..., object]) -> None:
    add(
        "--iterations",
        type=flag_values.iterations,
        default=...,
        metavar="K",
        help="rounds of reweighting, or 'converge' (default: 3)",
    )
    add("--tol", type=float, help="reweight until the summed absolute change is under TOL")


def _add_population(add: Callable[..., object]) -> None:
    add(
        "--population",
        nargs="?",
        const="",
        metavar="COLUMN",
        help="estimate how many there are, seen or not: in all, or for each value of a column",
    )
    add("--population-plot", metavar="OUT.png", help="draw the observed and estimated counts")


def _add_fit(commands: "_Commands") -> None:
    example = 'quasars.csv "y ~ log(1+z)" --lower lower --upper upper --plot fit.png'
    parser = _add_table_command(commands, "fit", "Fit a regression to a table in a file.", example)
    add = parser.add_argument_group("the estimate").add_argument
    add("--weight", default="wilcoxon", help="wilcoxon (default), logrank, or your MODULE:FUNCTION")
    _add_reweighting(add)
    add(
        "--method",
        choices=["direct", "l1"],
        default="direct",
        help="minimise the loss directly (default), or by the paper's iterative L1 algorithm",
    )
    add(
        "--start",
        type=flag_values.numbers,
        nargs="+",
        metavar="B",
        help="descend from these coefficients, instead of searching for the lowest minimum",
    )
    add(
        "--bounds",
        type=flag_values.ends,
        nargs="+",
        metavar="LOW:HIGH",
        help="bounds for each coefficient, or one pair for all; an empty end is open",
    )
    add("--naive", action="store_true", help="also show the fit that ignores the limits")
    add = parser.add_argument_group("a parametric model, in place of the rank fit").add_argument
    add(
        "--distribution",
        metavar="NAME",
        help="normal, logistic, student_t, gompertz, lognormal, loglogistic, weibull, gamma, "
        "pareto, or your MODULE:OBJECT",
    )
    add("--scale", metavar="FORMULA", help='a model of the log scale, such as "~ x"')
    add("--hazard-ratios", action="store_true", help="show them, for gompertz or weibull")
    add("--mean", action="store_true", help="also predict the mean of the rows in --predict")
    add("--given", type=float, metavar="Y", help="predict among the responses above Y")
    group = parser.add_argument_group("standard errors")
    add = group.add_argument
    add(
        "--se",
        choices=["auto", "resample", "sandwich", "information", "none"],
        default="auto",
        help="auto (default) resamples up to 3,000 rows, and uses the sandwich above that",
    )
    _add_draws(group, 500, "replicates")
    add(
        "--interval",
        choices=["wald", "percentile", "score", "profile"],
        default="wald",
        help="the kind of confidence interval (default: wald)",
    )
    add(
        "--perturbations",
        metavar="FILE",
        help="your own weights, a row for each replicate, as .npy or text",
    )
    add(
        "--batch-size",
        type=int,
        metavar="N",
        help="the most replicates in one chunk of work; this does not change the answer",
    )
    add = parser.add_argument_group("more results").add_argument
    add("--check", action="store_true", help="test the model's assumptions")
    add("--residuals", metavar="OUT.png", help="draw the residuals and the scores of the checks")
    add(
        "--test",
        nargs="+",
        action="append",
        metavar="TERM",
        help="a Wald test that these terms are all zero",
    )
    add("--intercept", action="store_true", help="estimate the median error, with an interval")
    add("--predict", metavar="FILE", help="predict these rows' responses, with intervals")
    add(
        "--quantiles",
        type=float,
        nargs="+",
        default=[0.5],
        metavar="Q",
        help="the quantiles to predict (default: 0.5)",
    )
    add(
        "--plot",
        metavar="OUT.png",
        help="draw the data, the loss and the replicates, or the fitted distribution",
    )
    _add_population(add)
    for side in ("lower", "upper"):
        add(
            f"--scan-{side}",
            nargs="+",
            metavar="LIMIT",
            help=f"refit at each of these {side} limits",
        )
    add("--scan-plot", metavar="OUT.png", help="draw the coefficients against that limit")
    add("--forest", metavar="OUT.png", help="draw the coefficients and their intervals")
    add(
        "--exponentiate",
        action="store_true",
        help="show ratios, exp(coefficient), in the summary, --table, --csv, --forest and --json",
    )
    add("--table", metavar="OUT.tex", help="write the summary's table, as .tex, .md or .csv")
    add("--csv", metavar="OUT.csv", help="write the coefficients, always in the same columns")
    add("--replicates", metavar="OUT.csv", help="write the replicates")


def _add_lasso(commands: "_Commands") -> None:
    example = 'cases.csv "y ~ ." --lower L --upper R --adaptive'
    add = _add_table_command(
        commands, "lasso", "Choose covariates by an L1 penalty.", example
    ).add_argument
    add("--adaptive", action="store_true", help="penalise large coefficients less")
    add("--alphas", type=float, nargs="+", metavar="A", help="the penalties")
    add(
        "--n-alphas",
        type=int,
        default=24,
        metavar="N",
        help="the number of penalties, if --alphas is not given (default: 24)",
    )
    add("--plot", metavar="OUT.png", help="draw the path")
    add(
        "--seed",
        type=int,
        default=0,
        help="the seed of the jitter that --resolution adds (default: 0)",
    )


def _add_tau(commands: "_Commands") -> None:
    example = 'quasars.csv "y ~ log(1+z)" --lower lower --upper upper --alternative greater'
    parser = _add_table_command(
        commands,
        "tau",
        "Test independence under truncation.",
        example,
        refused="event detected cluster strata sample_weight resolution",
    )
    add = parser.add_argument
    add(
        "--alternative",
        choices=["two-sided", "greater", "less"],
        default="two-sided",
        help="greater means that y rises with x (default: two-sided)",
    )
    add(
        "--method",
        choices=["auto", "normal"],
        default="auto",
        help="auto permutes up to 20,000 rows, and then uses the normal approximation",
    )
    add("--estimate", action="store_true", help="invert the test, for a slope and its interval")
    _add_draws(parser, 9999, "permutations")


def _add_npmle(commands: "_Commands") -> None:
    about, example = "Estimate the response's distribution.", "aids.csv X --lower U --upper V"
    parser = _add_table_command(commands, "npmle", about, example, "response", "strata resolution")
    add = parser.add_argument
    add("--at", type=float, nargs="+", metavar="T", help="show the distribution function here")
    add("--bands", action="store_true", help="add bootstrap bands")
    _add_draws(parser, 500, "replicates for the bands")
    add("--plot", metavar="OUT.png", help="draw the estimate and its bands")
    add("--tail", choices=["lower", "upper"], default="lower", help="the tail that --plot draws")
    add("--log", action="store_true", help="give --plot a logarithmic probability axis")
    add("--logx", action="store_true", help="give --plot a logarithmic axis for the response")
    add("--bins", type=int, metavar="N", help="have --plot draw a density in N bins")
    add("--csv", metavar="OUT.csv", help="write the distribution function")
    add("--quantiles", type=float, nargs="+", metavar="Q", help="show quantiles, with intervals")
    add(
        "--mean",
        type=float,
        nargs="?",
        const=float("inf"),
        metavar="UPTO",
        help="show the mean, or the mean restricted to UPTO, with an interval",
    )
    add("--check", action="store_true", help="test that the response is independent of its limits")
    _add_population(add)


def _add_study(commands: "_Commands") -> None:
    about = "Simulate many data sets, and tabulate bias, standard errors and coverage."
    example = "example:\n  jaxdt study --n 200 400 --error normal extreme --checkpoint run1"
    parser = commands.add_parser(
        "study", help=about, description=about, epilog=example, usage="jaxdt study [options]"
    )
    grid = parser.add_argument_group("the design (every combination is a cell)").add_argument
    add: Callable[..., object] = partial(grid, nargs="+")
    add("--n", type=int, default=[200], help="rows in a data set (default: 200)")
    add("--error", metavar="DISTRIBUTION", help="normal (default), logistic or extreme")
    add("--truncation", metavar="SCHEME", help="independent (default) or dependent")
    add(
        "--lost",
        type=float,
        metavar="SHARE",
        help="the share truncated on each side, or below and above (default: 0.15)",
    )
    add("--beta", type=float, metavar="B", help="the true coefficients (default: 0 1)")
    add("--generator", metavar="MODULE:FUNCTION", help="your own design, a function of (n, rng)")
    grid(
        "--n-datasets",
        type=int,
        default=1000,
        metavar="D",
        help="data sets in a cell (default: 1000)",
    )
    group = parser.add_argument_group("the fits")
    add, names = group.add_argument, ["naive", "wilcoxon", "logrank"]
    add(
        "--estimators",
        nargs="+",
        default=names,
        metavar="NAME",
        help="naive, wilcoxon and logrank (default: all three), or your own MODULE:FUNCTION",
    )
    add(
        "--se",
        choices=["resample", "sandwich", "none"],
        default="resample",
        help="default: resample",
    )
    add(
        "--interval",
        choices=["wald", "score"],
        default="wald",
        help="score adds the coverage of score intervals (default: wald)",
    )
    _add_reweighting(add)
    _add_draws(group, 500, "replicates")
    add = parser.add_argument_group("running").add_argument
    add("--checkpoint", metavar="FOLDER", help="save here as the study goes, and resume from here")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group = parser.add_argument_group("results (a Markdown table by default)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--latex", action="store_true", help="print a LaTeX table")
    add("--json", action="store_true", help="print one JSON object")
    group.add_argument("--csv", metavar="OUT.csv", help="write the table")
    group.add_argument("--fits", metavar="OUT.csv", help="write every single fit")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="jaxdt",
        description="Rank regression for a response that is seen only inside its own limits.",
    )
    parser.add_argument("--version", action="version", version=f"jaxdt {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_add_demo, _add_fit, _add_lasso, _add_tau, _add_npmle, _add_study):
        add(commands)
    about = "Print the versions, the devices and whether the tuned CPU path is in use."
    commands.add_parser("show-versions", aliases=["show_versions"], help=about, description=about)
    return parser
