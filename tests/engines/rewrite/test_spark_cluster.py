"""Spark with two executors, each a process of its own."""

import subprocess
import sys

import peers
import pytest
from support import ROOT, need_module
from test_spark import QUERIES, agree


@pytest.mark.integration
def test_two_executor_processes(tmp_path, reference):
    with peers.spark_session("local-cluster[2,1,1024]", tmp_path, reference) as spark:
        for sql in (QUERIES[0], QUERIES[1], QUERIES[8]):
            agree(spark, reference, sql)
        executors = spark.sparkContext._jsc.sc().statusStore().executorList(True)
        working = [executors.apply(n) for n in range(executors.size())]
        assert len([e for e in working if e.id() != "driver" and e.completedTasks()]) == 2


@pytest.mark.integration
def test_the_example(tmp_path):
    need_module("pyspark")
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / "on_spark.py"], capture_output=True, text=True, cwd=tmp_path
    )
    assert "|NULL|     NULL|     18000|" in done.stdout, done.stderr
