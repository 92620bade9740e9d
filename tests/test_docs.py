"""The examples in the README and docs/ run, and print what they show."""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

import jaxdt

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in p.read_text()], ids=lambda p: p.name)
def test_examples(page, request, tmp_path, monkeypatch, command):
    text = page.read_text(encoding="utf-8")
    if re.search(r"datasets\.\w+\(", text):
        monkeypatch.setenv("JAXDT_DATA_DIR", str(request.getfixturevalue("real_data") / "dtda"))
    monkeypatch.chdir(tmp_path)
    report, examples = [], doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    assert not doctest.DocTestRunner().run(examples, out=report.append).failed, "".join(report)
    for line in re.findall(r"^jaxdt (.*)", text, re.MULTILINE):
        if line.split()[0] in ("fit", "tau", "npmle", "lasso", "demo", "study"):
            code, out, err = command(*shlex.split(line))
            assert code == 0 and out, err


def test_the_reference_lists_everything_public():
    api = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.rst"))
    generated = re.findall(r"^\.\. auto\w+:: (?:jaxdt\.)?(\w+)$", api, re.MULTILINE)
    assert sorted(generated) == sorted(jaxdt.__all__)
    named = re.findall(r"`(\w+)`", (ROOT / "docs" / "reference.md").read_text("utf-8"))
    assert {*jaxdt.__all__} <= {*named}


def public_objects():
    """Each public function and class, and the members that jaxdt defines for those classes."""
    for module in (jaxdt, jaxdt.plot, jaxdt.datasets):
        for name in module.__all__:
            yield name, (found := getattr(module, name))
            for base in getattr(found, "__mro__", ()):
                if base.__module__.startswith("jaxdt."):
                    members = vars(base).items()
                    yield from ((f"{name}.{k}", v) for k, v in members if not k.startswith("_"))


def test_docstrings_describe_every_argument():
    """Sphinx silently leaves out a member with no docstring, and does not check the arguments."""
    for name, found in public_objects():
        text = inspect.getdoc(found)
        assert text, name
        if inspect.isfunction(found):
            section = text.partition("Args:\n")[2].partition("\n\n")[0]
            entries = re.findall(r"^    \**(\w[\w, ]*):", section, re.MULTILINE)
            described = {argument for entry in entries for argument in entry.split(", ")}
            assert described == inspect.signature(found).parameters.keys() - {"self"}, name


def test_the_printed_tables_are_the_recorded_ones():
    script = runpy.run_path(str(ROOT / "experiments" / "tables.py"))
    recorded = pd.read_csv(ROOT / "experiments" / "results" / "tables.csv")
    both = script["beside"](recorded.filter(regex="(?<!_paper)$").drop(columns="misses"))
    assert len(both) == 18 * 3 * 2
    assert both["misses"].tolist() == recorded["misses"].fillna("").tolist()
    assert script["page"](both) == (ROOT / "experiments/results/tables.md").read_text("utf-8")
