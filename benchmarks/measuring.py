"""A table to measure on, and the time and peak memory of a task in a process of its own. Memory needs Linux."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa

import duckstrata


def table(rows, groups):
    """Log-normal incomes after (y) and before (x) tax, weights, groups (g) and five subgroups (s), in random order."""
    rng = np.random.default_rng(0)
    y = rng.lognormal(10, 0.8, rows)
    labels = {"g": rng.integers(0, groups, rows, np.int32), "s": rng.integers(0, 5, rows, np.int32)}
    return pa.table({"y": y, "x": y * rng.lognormal(0.2, 0.2, rows), "w": rng.uniform(1, 9, rows), **labels})


def database(rows, groups):
    con = duckstrata.connect().execute("SET enable_progress_bar = false")
    con.from_arrow(table(rows, groups)).create("t")
    return con


def _memory(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def _measure(prepare, arguments, repeats):
    task = prepare(*arguments)
    pa.default_memory_pool().release_unused()
    Path("/proc/self/clear_refs").write_text("5")  # start the peak afresh
    before, times, peak = _memory("VmRSS"), [], None
    for _ in range(repeats):
        start = time.perf_counter()
        answer = task()
        times.append(time.perf_counter() - start)
        peak = peak or _memory("VmHWM") - before
    return min(times), peak, answer


def measure(prepare, *arguments, repeats=5):
    """The best time of the task that ``prepare`` returns, the bytes that its first run adds, and its answer."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, prepare, arguments, repeats).result()
