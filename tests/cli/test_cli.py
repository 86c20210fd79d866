import json
import re
import signal
import subprocess
import sys
import time

import openpyxl
import pyarrow.parquet as pq
import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.document import Document
from prompt_toolkit.input import create_pipe_input
from prompt_toolkit.output import DummyOutput
from support import COMMAND, run, run_process

from duckstrata._cli.prompt import Names, typed
from duckstrata._cli.shell import is_complete

MIXED = "SELECT 'Zürich|x' AS city, 1 / 3 AS share, NULL::INT AS gap, {a: [1.5]} AS r"


def test_demo_shows_its_sql_and_tables():
    done = run_process("demo")
    assert (done.returncode, re.sub(r"running: .*\n", "", done.stderr)) == (
        0,
        "",
    )  # on a busy machine it shows progress
    assert all(word in done.stdout for word in ("stratify(", "gini_decompose(", "apk_rerank(", "0.394728"))


def test_formats():
    assert json.loads(run("query", MIXED, "--format", "json").stdout) == [
        {"city": "Zürich|x", "share": 1 / 3, "gap": None, "r": {"a": [1.5]}}
    ]
    assert run("query", MIXED, "--format", "csv").stdout.splitlines() == [
        "city,share,gap,r",
        'Zürich|x,0.3333333333333333,,"{""a"": [1.5]}"',
    ]
    assert run("query", MIXED, "--format", "markdown").stdout.splitlines()[2].startswith(r"| Zürich\|x | 0.333333 |")


def test_json_is_strict_and_keeps_repeated_names():
    done = run("query", "SELECT 'nan'::DOUBLE a, 2 a, DATE '2020-01-02' d", "--format", "json")
    assert json.loads(done.stdout) == [{"a": "NaN", "a_1": 2, "d": "2020-01-02"}]


def test_sql_from_a_file_or_standard_input_on_a_users_table(tmp_path):
    (tmp_path / "it's.csv").write_text("y\n1\n3\n")
    (tmp_path / "q.sql").write_text("SELECT gini(y) AS g FROM t;", encoding="utf-8-sig")
    options = ["--table", "t=it's.csv", "--format", "csv"]
    assert run("query", "-f", "q.sql", *options, cwd=tmp_path).stdout == "g\n0.25\n"
    assert run("query", *options, stdin="FROM gini(t, y)", cwd=tmp_path).stdout == "gini\n0.25\n"


def test_a_database_keeps_views_and_output_goes_to_a_file(tmp_path):
    assert run("query", "CREATE VIEW v AS SELECT gini(5) AS g", "--database", "d.db", cwd=tmp_path).stdout == ""
    assert run("query", "FROM v", "--database", "d.db", "--read-only", "--output", "o.csv", cwd=tmp_path).stdout == ""
    assert (tmp_path / "o.csv").read_text() == "g\n0.0\n"
    assert run("query", "FROM missing", "--output", "o.csv", cwd=tmp_path).returncode == 1
    assert (tmp_path / "o.csv").read_text() == "g\n0.0\n"


def test_functions_is_the_help():
    assert "apk_rerank" in run("functions").stdout
    assert "gini(income, weight := 1)" in run("functions", "gini").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["query", "SELECT gini(1, -1)"], "duckstrata: gini: 1 row has a negative weight"),
        (["query", "SELEC 1"], "syntax error"),
        (["query", ""], "no SQL"),
        (["query", "-f", "absent.sql"], "absent.sql"),
        (["query", "FROM t", "--table", "t=absent.csv"], "absent.csv"),
        (["query", "FROM t", "--table", "t"], "NAME=PATH"),
        (["query", "SELECT 1", "--output", "absent/o.csv"], "no folder"),
        (["functions", "ginni"], "did you mean gini"),
    ],
)
def test_an_error_is_a_line_or_two(arguments, message):
    done = run(*arguments)
    assert done.returncode != 0
    assert done.stdout == ""
    assert message in done.stderr
    assert len(done.stderr.splitlines()) <= 2


@pytest.mark.slow  # waits for the progress line
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_progress_goes_to_standard_error_and_ctrl_c_stops_a_kernel():
    sql = "SELECT apk_by_pair(hash(i), hash(-i), i % 2000) FROM range(2000000) t(i)"  # many minutes of work
    with subprocess.Popen(
        [*COMMAND, "query", sql],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits SIG_IGN
    ) as process:
        try:
            assert "running" in process.stderr.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
            assert (process.stdout.read(), process.stderr.read().strip()) == ("", "duckstrata: interrupted")
        finally:
            process.kill()


def test_parquet_and_workbooks_keep_values_and_text(tmp_path):
    texts = ["=1+1", "<script>", "http://example.org", "007", "<r><t>x</t></r>"]
    sql = f'SELECT unnest({texts}) AS "=a", 1 / 3 AS x, 1234567890123456789 AS id'
    for name in ("o.parquet", "o.xlsx"):
        assert run("query", sql, "-o", tmp_path / name).returncode == 0
    assert pq.read_table(tmp_path / "o.parquet").to_pydict()["=a"] == texts
    sheet = openpyxl.load_workbook(tmp_path / "o.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [(text, "s") for text in ["=a", *texts]]
    assert (sheet["B2"].value, sheet["C2"].value) == (pytest.approx(1 / 3, rel=1e-15), "1234567890123456789")
    before = (tmp_path / "o.xlsx").read_bytes()
    assert "does not fit" in run("query", "SELECT repeat('x', 40000)", "-o", tmp_path / "o.xlsx").stderr
    assert (tmp_path / "o.xlsx").read_bytes() == before


def test_the_shell_goes_on_after_an_error(tmp_path):
    (tmp_path / "a b.csv").write_text("y\n1\n3\n")
    script = ".load t a b.csv\n.format csv\nFROM absent;\nSELECT gini(y) AS g, ';\n' = '' AS e\n"
    script += "FROM t;\n.tables\n.quit\nSELECT 1;"
    done = run_process("shell", stdin=script, cwd=tmp_path)
    assert (done.stdout, done.returncode) == ("g,e\n0.25,false\nname\nt\n", 1)
    assert "absent" in done.stderr


def test_the_prompt_completes_and_remembers(con, tmp_path):
    con.execute('CREATE TABLE ginger ("gin tonic" INT)')
    offered = [c.text for c in Names(con).get_completions(Document("SELECT gin"), None)]
    assert {"ginger", '"gin tonic"', "gini_decompose"} <= set(offered)
    with create_pipe_input() as keys, create_app_session(keys, DummyOutput()):
        keys.send_text("SELECT\r1;\r\x04")
        assert list(typed(con, is_complete, tmp_path / "history")) == ["SELECT\n1;"]
    assert "SELECT" in (tmp_path / "history").read_text()
