"""What a new user tries first."""

import openpyxl
import pytest
from prompt_toolkit.document import Document
from support import close, rows, run

from duckstrata._cli.prompt import Names
from duckstrata._functions import FUNCTIONS, other_names

LEAD = """SELECT year, stratify(disposable_income, weight, max_classes := 2),
    gini_decompose(disposable_income, region, weight), apk_rerank(market_income, disposable_income, weight := weight)
    FROM sample_households() GROUP BY ALL ORDER BY year"""


@pytest.mark.parametrize(
    ("word", "first"),
    [("poverty", "fgt"), ("arpr", "fgt"), ("S80/S20", "quintile_ratio"), ("headcount", "fgt"), ("ineqdeco", "gini")],
)
def test_functions_searches_what_others_call_a_thing(word, first):
    assert run("functions", word).stdout.splitlines()[1].split()[0] == first
    assert set(other_names.OTHER_NAMES) <= set(FUNCTIONS)


def test_an_unknown_function_and_a_missing_line_point_the_way():
    assert "use fgt" in run("query", "SELECT poverty_rate(1)").stderr
    for call in ("fgt(wages)", "fgt(wages, weight)"):
        assert "line := poverty_line(" in run("query", f"SELECT {call} FROM sample_households()").stderr


def test_the_lead_functions_print_as_two_tables_with_distinct_headings(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    done = run("query", f"{LEAD}; {LEAD}")
    records, classes = (table.splitlines() for table in done.stdout.split("\n\n")[:2])
    assert len(records) == 5 and len(set(records[0].split())) == len(records[0].split())
    assert {"gini_decompose.n", "apk_rerank.n", "gini"} <= set(records[0].split())
    assert classes[0].split()[:2] == ["year", "class"]
    assert done.stderr.count("gini_optimal") == 1


def test_the_shell_answers_as_other_shells_do():
    typed = "CREATE TABLE t (y INT);\nhelp\n\\d\n\\d t\n.schema\nhelp arpr\nquit\nSELECT 'unseen';"
    done = run("shell", stdin=typed)
    assert (done.returncode, done.stdout.count("INTEGER")) == (0, 2)
    assert ".schema [TABLE]" in done.stdout and "svy_fgt" in done.stdout and "unseen" not in done.stdout


def test_argument_names_are_completed_inside_a_call(con):
    def completions(text):
        return [each.text for each in Names(con).get_completions(Document(text), None) if ":=" in each.text]

    assert completions("SELECT round(atkinson(abs(y), w, ep") == ["epsilon := "]
    assert completions("FROM gini(t, income := y, ") == ["weight := ", "by := "]
    assert completions("SELECT atkinson(y, abs(ep") == completions("SELECT atkinson(y), ep") == []


def test_a_query_in_a_workbook_has_widths_and_formats(tmp_path):
    sql = "SELECT 2014 AS year, 1e5 / 3 AS mean, 1e-20 AS p, repeat('x', 30) AS text"
    run("query", sql, "-o", tmp_path / "q.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "q.xlsx").active
    assert [cell.number_format for cell in sheet[2]] == ["0", "#,##0.0", "0.00E+00", "General"]
    assert sheet.freeze_panes == "A2" and sheet.column_dimensions["D"].width > 30


def test_the_report_as_a_workbook_holds_real_numbers_and_users_text(tmp_path, con):
    con.execute(
        f"""COPY (SELECT i * i % 997 + 1 AS y, if(i < 20, '=1+1', 'b') AS "a/b" FROM range(600) r(i))
        TO '{tmp_path}/s.parquet'"""
    )
    done = run("report", "s.parquet", "--income", "y", "--subgroup", "a/b", "-o", "r.XLSX", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with open(tmp_path / "r.XLSX", "rb") as file:
        book = openpyxl.load_workbook(file)
    assert book.sheetnames[:3] == ["Findings", "Key figures", "By a b"]
    assert "No weight was given, so every row counts alike." in [cell.value for cell in book["Findings"]["A"]]
    heading, *table = book["Key figures"].iter_rows(min_row=4)
    assert [cell.value for cell in heading][2:] == ["All rows: interval from", "All rows: interval to"]
    (expected,) = rows(con, f"FROM svy_gini('{tmp_path}/s.parquet', y, interval := 'adjusted')")
    gini = next([cell.value for cell in row[1:]] for row in table if row[0].value == "Gini index")
    assert gini == close([expected["estimate"], expected["ci_low"], expected["ci_high"]])
    assert next(row[1].number_format for row in table if row[0].value == "Poverty rate").endswith("%")
    small = next(row for row in book["By a b"].iter_rows() if row[0].value == "=1+1")
    assert small[0].data_type == "s" and "†" in [cell.value for cell in small]


@pytest.mark.parametrize("name", ["r.pdf", "r.docx", "r.csv"])
def test_the_report_refuses_another_formats_name(tmp_path, name):
    assert ".html or .xlsx" in run("report", "-o", tmp_path / name).stderr
    assert not (tmp_path / name).exists()
