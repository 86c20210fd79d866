"""Helpers that several test modules share."""

import contextlib
import importlib.util
import io
import os
import subprocess
import sys
from pathlib import Path
from statistics import NormalDist
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest

from duckstrata._cli.main import main
from duckstrata._engines.rewrite.duck_parser import with_interval_quoted

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "duckstrata"]
KINDS = ["spread", "tied", "negative", "nearly_equal"]


def put(con, name="t", **columns):
    con.sql(f"DROP TABLE IF EXISTS {name}")
    con.from_arrow(pa.table(columns)).create(name)


def rows(con, sql, parameters=None):
    result = con.execute(with_interval_quoted(sql), parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def row(con, sql, parameters=None):
    (only,) = rows(con, sql, parameters)
    return only


def value(con, sql, parameters=None):
    (only,) = row(con, sql, parameters).values()
    return only


def close(expected, rel=1e-9, abs=1e-12):
    """`pytest.approx` through nested lists and records."""
    if isinstance(expected, dict):
        return {key: close(item, rel, abs) for key, item in expected.items()}
    if isinstance(expected, list | tuple):
        return type(expected)(close(item, rel, abs) for item in expected)
    return pytest.approx(expected, rel=rel, abs=abs) if isinstance(expected, float) else expected


def incomes(rng, kind, n):
    """Awkward incomes with a positive mean."""
    if kind == "tied":
        return np.append(rng.integers(0, 6, n - 1), 3).astype(float)
    if kind == "negative":
        return np.append(np.round(rng.normal(10, 15, n - 1)), 400.0)
    if kind == "nearly_equal":
        return 1e9 + rng.integers(0, 40, n) * 2.0**-20
    return rng.lognormal(10, 1, n)


def normal_grid(n=6000):
    """Evenly spaced normal quantiles: a sample with no sampling noise."""
    return np.array([NormalDist().inv_cdf((i + 0.5) / n) for i in range(n)])


def run(*arguments, stdin="", cwd=None):
    """The command, in this process, which saves a second of imports."""
    given, out, err = (io.TextIOWrapper(io.BytesIO(data), "utf-8") for data in (stdin.encode(), b"", b""))
    streams, status = {"stdin": given, "stdout": out, "stderr": err}, 0
    with mock.patch.multiple(sys, argv=["duckstrata", *map(str, arguments)], **streams), contextlib.chdir(cwd or "."):
        try:
            main()
        except SystemExit as end:
            status = end.code
    out.flush(), err.flush()
    return subprocess.CompletedProcess(arguments, status, *(stream.buffer.getvalue().decode() for stream in (out, err)))


def run_process(*arguments, stdin="", cwd=None):
    """The real command, in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, input=stdin, capture_output=True, encoding="utf-8", cwd=cwd, timeout=300)


def need(present, what):
    """Skip for want of a tool, except where every tool is meant to be there."""
    if not present:
        (pytest.fail if os.environ.get("DUCKSTRATA_NO_SKIPS") else pytest.skip)(f"need {what}")


def need_module(name):
    found = importlib.util.find_spec(name.partition(".")[0]) and importlib.util.find_spec(name)
    need(found, name)


def slow_if_bayesian(text):
    """The marks for a case whose name or SQL is this text. A sampler takes seconds, so the quick tests leave it out."""
    return [pytest.mark.slow] if "bayes" in text else []
