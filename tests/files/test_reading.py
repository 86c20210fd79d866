"""A file as people save it gives the clean file's rows, or a message that settles it."""

import datetime
import gzip
import sys

import openpyxl
import pandas as pd
import pyreadstat
import pytest
from support import run, value

import duckstrata

CLEAN = [
    ("Zürich", "01", 1200.5, 1.5),
    ("Genève", "10", -350.25, 2),
    ("NA", "02", 1250000, 0.5),
    ("Genève", "11", None, 1),
]
NAMES = ["region", "code", "income", "weight"]


def text(separator=",", number=str, missing="", header=NAMES, quote=""):
    cells = [
        [r, c, missing if y is None else quote + number(y) + quote, quote + number(w) + quote] for r, c, y, w in CLEAN
    ]
    return "".join(separator.join(row) + "\n" for row in [header, *cells])


def grouped(thousands, decimal):
    return lambda x: f"{x:,.2f}".translate({ord(","): thousands, ord("."): decimal})


FORMS = {
    "clean": text(),
    **{name: text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: text().encode(name) for name in ("cp1252", "mac_roman", "cp850")},
    "gzip": gzip.compress(text().encode("cp1252")),
    **{f"separator {s!r}": text(s, missing="NA") for s in (";", "\t", "|", ", ", "   ")},
    **{f"line end {end!r}": text().replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    "mixed line ends": text().replace("\n", "\r\n", 2),
    "sep line": "sep=:\n" + text(":"),
    "titles": "Incomes, 2024\nSource: a survey\n\n" + text(),
    "padded titles": '"Incomes\nof 2024";;;\n;;;\n' + text(";") + ";;;\n",
    "empty rows": "\n" + text().replace("\n", "\n\n,,,\n  \n"),
    "headers": text(header=[" Region", "CODE ", '"Income"', "\xa0weight"]),
    "decimal commas": text(";", grouped("", ",")),
    "quoted decimal commas": text(",", grouped(".", ","), quote='"'),
    **{f"thousands {t!r}": text(";", grouped(t, ".")) for t in (",", " ", "\xa0", "\u202f", "'", "\u2019")},
    "indian": text(";").replace("1250000", "12,50,000"),
    **{
        f"currency {c}": text(";", lambda x, c=c: c.format(grouped(".", ",")(x)))
        for c in ("{} €", "CHF {}", "{} kr.", "Fr. {}")
    },
    "brackets": text("\t", lambda x: f"${x:,}" if x > 0 else f"(${-x:,})"),
    "minus signs": text(number=lambda x: f"+{x}" if x > 0 else f"\u2212{-x}"),
    "trailing minus": text(number=lambda x: str(x) if x > 0 else f"{-x}-"),
    "exponents": text(";", lambda x: f"{x:.6E}".replace(".", ",")),
    **{f"missing {mark}": text(missing=mark) for mark in ("NA", ".", "#N/A", "NaN", ".b")},
}


@pytest.fixture
def read(con, tmp_path):
    def load(content, name="it's [1].csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        load.notes = duckstrata.load(con, "t", tmp_path / name, **options)
        assert value(con, "SELECT list(name) FROM (SHOW TABLES)") == ["t"]
        return con.execute("FROM t").fetchall()

    return load


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_rows(con, read, form):
    assert read(FORMS[form]) == CLEAN
    assert con.table("t").columns == NAMES


@pytest.mark.parametrize(
    ("late", "expected"),
    [("1.5", 1.5), ("007", 7), ("NA", None), ('"1,234.5"', 1234.5), (" 8 ", 8), ("9" * 20, "9" * 20)],
)
def test_a_value_far_down_decides_the_type_too(read, late, expected):
    assert read("a,b\n" + "1,x\n" * 30_000 + f"{late},y\n")[-1] == (expected, "y")


def test_a_legacy_byte_far_down(read):
    assert read(("a,b\n" + "1,x\n" * 400_000 + "2,Zürich\n").encode("cp1252"))[-1] == (2, "Zürich")
    assert "cp1252" in read.notes[0]


def test_other_types_and_shapes(read):
    assert read("a,b,c\nTRUE,2024-02-01,01/02/2024\nfalse,NA,x\n") == [
        (True, datetime.date(2024, 2, 1), "01/02/2024"),
        (False, None, "x"),
    ]
    assert read("income\n1,5\n2,25\n") == [(1.5,), (2.25,)]
    assert read("region,2019,2020\nNord,1,2\n") == [("Nord", 1, 2)]
    assert read('"a" "b"\n"1" 5 6\n"2" 7 8\n'.replace(" ", "\t")) == [(1, 5, 6), (2, 7, 8)]
    assert read("a,b\nNA,NA\n1,2\n") == [(None, None), (1, 2)]
    assert read("a,b\n") == []
    assert read("a,b\nŁódź,1\n".encode("cp1250")) == [("Łódź", 1)]


def test_rows_are_kept_with_a_note(read):
    assert read("a,b,c\nx,1,2\ny,3\nTotal,4,2\n") == [("x", 1, 2), ("y", 3, None), ("Total", 4, 2)]
    assert ["line 3" in read.notes[0], "looks like a total" in read.notes[1]] == [True, True]


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("a;y\nx;1.200\nx;800\n", "'y' is ambiguous: '1.200'.*--decimal", {"decimal": ","}, [1200, 800]),
        ("a\ty\nx\t1,200\n", "'y' is ambiguous.*--decimal", {"decimal": ","}, [1.2]),
        ("a,y\nx,1\nx,refused\n", "'y' holds.*'refused'.*--missing", {"missing": "refused"}, [1, None]),
        ("a,y\nx,1\nx,2\nx,3+\n", "--text y", {"text": ["Y"]}, ["1", "2", "3+"]),
        ("a,y\nx,-9\nx,2\nx,?\n", "--missing", {"missing": ["y=-9", "?"]}, [None, 2, None]),
        ("a;y\nx;1,5\nx;2.5\n", "two decimal marks", {"text": "y"}, ["1,5", "2.5"]),
        ("x,1\ny,2\n", "no header.*--header-row", {"header_row": 0}, [1, 2]),
        ("a,y\n1,北京\n".encode("gbk"), "--encoding", {"encoding": "gbk"}, ["北京"]),
    ],
)
def test_the_message_names_the_option_that_settles_it(read, content, message, options, expected):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert [row[1] for row in read(content, **options)] == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.csv", "a,b\n" + "x,1\n" * 5 + "y,1,200\n", "line 7 has 3 values for 2 columns"),
        ("t.csv", 'a,b\nx,1\n"y,2\nz,3\n', "line 3 cannot be split"),
        ("t.csv", "", "empty"),
        ("t.csv.gz", gzip.compress(text().encode())[:-9], "cut short"),
        ("t.json", "[{", "Malformed JSON"),
        ("t.xlsx", "a,b", "not a readable workbook"),
        ("t.dta", "a,b", "cannot be read"),
    ],
)
def test_a_broken_file_is_refused_and_the_earlier_table_stays(con, read, name, content, message):
    read("a\n7\n")
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read(content, name)
    assert (value(con, "FROM t"), value(con, "SELECT count(*) FROM (SHOW TABLES)")) == (7, 1)


def test_json_with_marks_among_its_numbers(read):
    assert read('[{"y": 1.234}, {"y": "NA"}, {"y": "2"}]'.encode("utf-16"), "t.json") == [(1.234,), (None,), (2,)]


def test_patterns_line_columns_up_by_name(con, tmp_path):
    for kind in ("parquet", "csv"):
        for name, query in (("a", "SELECT 1 x, 2 y"), ("b", "SELECT 4 y, 3 x")):
            con.execute(f"COPY ({query}) TO '{(tmp_path / name).as_posix()}.{kind}'")
        duckstrata.load(con, "t", tmp_path / f"*.{kind}")
        assert con.execute("FROM t ORDER BY x").fetchall() == [(1, 2), (3, 4)]


def test_a_workbook_with_titles_text_numbers_and_a_second_sheet(con, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (["Incomes"], [], [name.title() for name in NAMES], *CLEAN):
        sheet.append(row)
    sheet["C5"], sheet["C7"] = "-350,25 €", "NA"
    book.save(tmp_path / "t.xlsx")
    assert "'Data'" in duckstrata.load(con, "t", tmp_path / "t.xlsx")[0]
    assert con.execute("FROM t").fetchall() == CLEAN
    with pytest.raises(ValueError, match=r"no sheet 'data'.*Data"):
        duckstrata.load(con, "t", tmp_path / "t.xlsx", sheet="data")


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels_name_subgroups_but_special_codes_stay_numbers(con, tmp_path, kind):
    path = tmp_path / f"t.{kind}"
    labels = {"region": {1: "North", 2: "South"}, "income": {99999: "top-coded"}}
    frame = pd.DataFrame({"region": [1, 2, 1, 2], "income": [10, 99999, "a" if kind == "dta" else -9, 20]})
    declared = {"missing_user_values": {"income": ["a"]}} if kind == "dta" else {"missing_ranges": {"income": [-9]}}
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), variable_value_labels=labels, **declared)
    assert "99999" in duckstrata.load(con, "t", path)[0]
    assert con.execute("FROM t").fetchall() == [("North", 10), ("South", 99999), ("North", None), ("South", 20)]
    duckstrata.load(con, "t", path, codes=True, missing=["income=top-coded"])
    assert con.execute("FROM t").fetchall() == [(1, 10), (2, None), (1, None), (2, 20)]


def test_sas_transport(con, tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"y": [1.5, None], "g": ["a", "b"]}), str(tmp_path / "t.xpt"))
    duckstrata.load(con, "t", tmp_path / "t.xpt")
    assert con.execute("FROM t").fetchall() == [(1.5, "a"), (None, "b")]


def test_a_missing_extra_gives_the_install_command(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match=r'pip install "duckstrata\[files\]"'):
        read("", "t.sav")


def test_a_quoted_path_on_the_command_line_goes_through_the_reader(tmp_path):
    (tmp_path / "é.csv").write_text("y;w\n1.000;1\n3.000;1\n", "utf-8")
    sql = """SELECT 'é.csv' AS name, sum(é.y) AS total, (FROM gini('é.csv', y)) AS g -- FROM 'absent.csv';
             FROM 'é.csv' JOIN "é.csv" b USING (y)"""
    assert (
        run("query", sql, "--decimal", ",", "--format", "csv", cwd=tmp_path).stdout
        == "name,total,g\né.csv,4000.0,0.25\n"
    )
    assert "CREATE TABLE" in run("query", "CREATE VIEW v AS FROM 'é.csv'", "--database", "d.db", cwd=tmp_path).stderr
