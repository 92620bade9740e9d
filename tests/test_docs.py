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


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [h.lower().replace(" ", "-") for h in headings]


def test_the_reference_names_everything_public():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "reference.md").read_text("utf-8")))
    names = {*jaxdt.__all__, *jaxdt.plot.__all__, *jaxdt.datasets.__all__}
    for function in (jaxdt.fit, jaxdt.study):
        names |= set(inspect.signature(function).parameters)
    for name in jaxdt.__all__:
        if name.endswith("Result"):
            names |= {member for member in vars(getattr(jaxdt, name)) if not member.startswith("_")}
    assert names - words == set()


def test_the_printed_tables_are_the_recorded_ones():
    script = runpy.run_path(str(ROOT / "experiments" / "tables.py"))
    recorded = pd.read_csv(ROOT / "experiments" / "results" / "tables.csv")
    both = script["beside"](recorded.filter(regex="(?<!_paper)$").drop(columns="misses"))
    assert len(both) == 18 * 3 * 2
    assert both["misses"].tolist() == recorded["misses"].fillna("").tolist()
    page = (ROOT / "docs" / "paper.md").read_text("utf-8")
    for _, rows in both.groupby(["truncation", "estimator"]):
        assert script["layout"](rows) in page
