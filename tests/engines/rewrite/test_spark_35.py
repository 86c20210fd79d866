"""Spark's tests again on 3.5, which has no Arrow functions, in the environment that `dev.py test-all` sets up."""

import os
import subprocess

import pytest
from support import ROOT, need


@pytest.mark.integration
def test_spark_35():
    python = ROOT / ".venv" / "spark35" / "bin" / "python"
    need(python.exists(), "Spark 3.5")
    files = [f"tests/engines/rewrite/test_{name}.py" for name in ("spark", "expressions")]
    chosen = "spark and (not example or bayes_indices or by_source or svy_summary or class_of or stratif)"
    own = {name: value for name, value in os.environ.items() if not name.startswith(("SPARK", "PYSPARK", "PYTEST"))}
    done = subprocess.run(
        [python, "-m", "pytest", "-q", *files, "-k", chosen], cwd=ROOT, env=own, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-4000:]
