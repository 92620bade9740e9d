"""Models of one table share their compiled programs, and long work shows what it is doing."""

import sys
import time

import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._runtime import planning, program, progress, threads


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdt.IdentificationWarning")
def test_models_share_programs_and_padding_changes_no_minimum():
    X, *rest = reference.sample(1700, 5, 0)
    jaxdt.fit(X[:, :2], *rest, se=None)
    compiled = program.program.cache_info().currsize
    plain = [jaxdt.fit(X[:, :p], *rest, se=None) for p in (3, 5)]
    jaxdt.fit(X[:, :3], *rest, se=None, strata=np.arange(1700) % 3)
    jaxdt.fit(X[:, :3], *rest, se=None, sample_weight=1 + np.arange(1700) % 2)
    if planning.plan_for(1700, 2)[0].sequential:
        assert program.program.cache_info().currsize == compiled
    for result in plain:
        data = X[:, : len(result.params)], *rest
        assert result.certified and reference.slope_left(result.params.values, *data) < 1e-6


@pytest.mark.parametrize(("show", "terminal"), [(None, True), (False, True), (None, False)])
def test_a_terminal_shows_a_long_step(show, terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "_LONG", 0.01)

    def work():
        with progress.activity("compiling"):
            time.sleep(0.7)

    threads.interruptibly(work, show)
    output, errors = capsys.readouterr()
    assert not output
    assert ("jaxdt: compiling" in errors) == (show is None and terminal)
