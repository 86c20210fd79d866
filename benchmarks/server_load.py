"""Sixteen clients send 2,000 queries to a server on loopback. Are all answers right, and does its memory stay flat?"""

import contextlib
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psycopg

import duckstrata

CLIENTS, ROUNDS, QUERIES_A_ROUND = 16, 5, 25
QUERIES = [
    "SELECT gini(disposable_income, weight) FROM sample_households WHERE head_age > %s",
    "SELECT gini_decompose(wages, region, weight).overlap FROM sample_households WHERE head_age > %s",
    "SELECT apk_rerank(market_income, disposable_income, state, weight).apk FROM sample_households WHERE head_age > %s",
    "SELECT sum(estimate) FROM svy_fgt(sample_households, disposable_income, weight, 500 * %s, domain := region)",
]


@contextlib.contextmanager
def server(*arguments, password="secret", cwd=None):
    """A real server on a free loopback port: yields its process, with ``dsn``, ``port`` and ``banner`` attached."""
    command = [sys.executable, "-m", "duckstrata", "serve", "--port", "0", *map(str, arguments)]
    environment = os.environ | {"DUCKSTRATA_PASSWORD": password}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment, cwd=cwd) as process:
        try:
            process.banner = "".join(process.stdout.readline() for _ in range(7))
            process.port = int(re.search(r"port +(\d+)", process.banner)[1])
            process.dsn = f"host=127.0.0.1 port={process.port} dbname=duckstrata user=duckstrata password='{password}'"
            yield process
        finally:
            process.terminate()


def main():
    local = duckstrata.connect().execute("CREATE TABLE sample_households AS FROM sample_households()")
    cases = [(sql, age) for sql in QUERIES for age in range(20, 60, 4)]
    answers = [local.execute(sql.replace("%s", "?"), [age]).fetchall()[0][0] for sql, age in cases]

    def client(seed):
        with psycopg.connect(process.dsn) as connection:
            picks = np.random.default_rng(seed).integers(0, len(cases), QUERIES_A_ROUND)
            found = [connection.execute(cases[at][0], cases[at][1:]).fetchone()[0] for at in picks]
        return int(np.isclose(found, np.take(answers, picks), rtol=1e-9, atol=0).sum())

    print("| queries so far | right | queries a second | server memory, MB |\n|---|---|---|---|")
    with server() as process, ThreadPoolExecutor(CLIENTS) as pool:
        right = 0
        for number in range(1, ROUNDS + 1):
            start = time.perf_counter()
            right += sum(pool.map(client, range(number * CLIENTS, (number + 1) * CLIENTS)))
            rate = CLIENTS * QUERIES_A_ROUND / (time.perf_counter() - start)
            memory = int(re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) // 1024
            print(f"| {number * CLIENTS * QUERIES_A_ROUND:,} | {right:,} | {rate:.0f} | {memory} |", flush=True)
    sys.exit(right != ROUNDS * CLIENTS * QUERIES_A_ROUND)


if __name__ == "__main__":
    main()
