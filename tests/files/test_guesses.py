"""What a file says of its types is kept, a guess gets a note, and a failure is blamed on its cause."""

import datetime
import gzip
import json
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import pytest
from support import close, rows, run, value

import duckstrata

FOLDER = Path(__file__).with_name("deliveries")


@pytest.mark.parametrize(
    ("cells", "expected", "note"),
    [
        (["1", "2", "x1"], None, "kept as text.*--missing x1"),
        (["1.200", "800"], None, "kept as text.*--decimal"),
        (["NA", "NA"], None, ""),
        (["true", "NA"], None, ""),
        (["1-2-3", "10-11-12"], None, ""),
        (["1.5", "NA"], [1.5, None], ""),
        ([1 / 3, "NA", 1e-300, "2"], [1 / 3, None, 1e-300, 2], ""),
        ([2**63 - 1, "NA", "7"], [2**63 - 1, None, 7], ""),
        ([-1, 2**64 - 1], None, ""),
        ([1, 10**25 + 1], None, ""),
        (["01", "02", 10], ["01", "02", "10"], "kept as text.*--number y"),
    ],
)
def test_json_keeps_its_types(load, cells, expected, note):
    assert load(json.dumps([{"Y": 0, "y": cell} for cell in cells]), "t.json") == (expected or cells)
    assert load.has_note(note) if note else "kept as text" not in load.notes


@pytest.mark.parametrize("cells", [("9.5", "10.5", "10.50"), ("09.50", "10.25"), ("0950", "0800", "12000")])
def test_amounts_that_look_like_codes_get_a_note(load, cells):
    assert load("a,y\n" + "".join(f"x,{cell}\n" for cell in cells)) == list(cells)
    assert load.has_note("y is kept as text.*--number y")
    assert (load(None, number="y"), load.notes) == (list(map(float, cells)), "")
    assert (load(None, text="y"), load.notes) == (list(cells), "")


def test_numbers_from_merged_cells_get_a_note(load, tmp_path):
    book = openpyxl.Workbook()
    for row in (["region", "id", "y"], ["North", 1, 100], [None, 2, None], ["South", 3, 50]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("C2:C3")
    book.save(tmp_path / "t.xlsx")
    assert load(None, "t.xlsx") == [100, 100, 50]
    assert load.has_note("^y: a merged cell's number is repeated on 1 more.*--number y")
    assert (load(None, "t.xlsx", number="y"), load.notes) == ([100, 100, 50], "")


@pytest.mark.parametrize(
    ("labels", "is_quantity"),
    [
        (["Less than 1 year old", "1 year", "2 years", "3 years", "More than 5 years"], False),
        (["Less than 1 year old", "1 year", "2 years", "3 years", "4 or more"], True),
        (["0", "1", "2", "3", "5 to 9"], False),
        (["0", "1", "2", "3", "4-9"], True),
        (["0", "1", "2", "3", "10"], False),
        (["0 children present", "1 child present", "2", "3", "4+"], True),
        ([None, "1 Private", "2 Provincial"], False),
        ([None, "1 Private", "2 Provincial", "3 Federal"], False),
        ([None, "1 Employee", "2 Employer"], False),
        ([None, "1 Very good", "2 Very bad"], False),
        ([None, "1 person", "2 people or more"], True),
        ([None, "1 family", "2 families"], True),
        ([None, "1 Kind", "2 Kinder", "3 und mehr"], True),
        ([None, "1 mese", "2 mesi"], True),
    ],
)
def test_labels_stay_unless_they_only_state_their_codes(load, tmp_path, labels, is_quantity):
    named = {code: label for code, label in enumerate(labels) if label}
    pyreadstat.write_sav(pd.DataFrame({"y": list(named)}), tmp_path / "t.sav", variable_value_labels={"y": named})
    assert load(None, "t.sav") == list(named if is_quantity else named.values())


def test_any_wave_fits_the_table_of_any_other(con, tmp_path):
    labels = {"y": {1: "West", 2: "East", 3: "Other", 4: "Other"}}
    for wave, codes in enumerate([[None], [2], [1, 3, 4], [3]]):
        frame = pd.DataFrame({"id": 1, "y": codes}, dtype=float)
        pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_value_labels=labels)
        duckstrata.load(con, "t", tmp_path / "t.dta")
        con.execute("INSERT INTO waves FROM t" if wave else "CREATE TABLE waves AS FROM t")
    expected = ["West", "East", "Other", "Other (3)", "Other (4)", None]
    assert value(con, "SELECT list(y ORDER BY y) FROM waves") == expected


@pytest.mark.parametrize("years", [(1850, 1900), (2100, 2150), (2020,)])
def test_eurostat_with_any_years(con, load, years):
    load("unit,geo\\time" + "".join(f"\t{y} " for y in years) + "\nPER,NA" + "\t2020 " * len(years) + "\n", "t.tsv")
    assert rows(con, "FROM t") == [{"unit": "PER", "geo": "NA", **{str(year): 2020 for year in years}}]


@pytest.mark.parametrize(
    "content",
    [
        "AA001Smith\nBB002Jones\nCC003Lee\n",
        "G010Alpha  A01\nG020Beta   B02\n",
        "G010Korea, Rep.    01\nG020Iran, Isl.     02\nG030Chad           03\n",
        "name        income  weight\nNew York      1200       2\nOhio                     3\n",
        "id  income  weight\n" + "1     1200       2\n" * 2000 + "2                3\n",
    ],
    ids=range(5),
)
def test_fixed_width_text_without_a_codebook_is_refused(load, content):
    with pytest.raises(ValueError, match=r"fixed-width.*--header-row"):
        load(content, "t.txt")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("name\nAnn  Lee\nBo\nCy van Dam\n", ["Ann  Lee", "Bo", "Cy van Dam"]),
        ("region 2019 2020\nNorth  1200 1300\nSouth  1400 1500\n", [1300, 1500]),
        ("id2020\n123456\n234567\n", [123456, 234567]),
        ("id  income  weight\n" + "1     1200       2\n" * 70 + "2     1300\n", [2] * 70 + [None]),
        (" inc2019  inc2020\n    1200     1300\n    1400     1500\n", [1300, 1500]),
        ("V001\nA123\nB234\n", ["A123", "B234"]),
        ('"hh id"   "net income"   w\n1         1200           2\n', [2]),
        ("name\nSmith  John\nJones  Mary\n", ["Smith  John", "Jones  Mary"]),
    ],
    ids=range(8),
)
def test_text_that_only_resembles_it_is_read(load, content, expected):
    assert load(content, "t.txt") == expected


def test_a_file_written_by_r(con):
    """By R 4.2.2, which prints these values."""
    notes = " ".join(duckstrata.load(con, "t", FOLDER / "written_by_r.rds"))
    found = con.sql("FROM t").to_arrow_table().to_pydict()
    assert found["double"] == ["1e+05", "100000.5", "0.333333333333333", "1e+15", "1e-04", None, "NaN", "0.3"]
    assert found["whole"][:3] == ["100000", None, "3"]
    assert found["berlin"][:3] == [datetime.datetime(2020, 1, 1, 0, 30), datetime.datetime(2020, 7, 1, 1, 30), None]
    assert found["berlin"][3] == datetime.datetime(2045, 7, 1, 12)
    assert notes.startswith("local is given in UTC")
    assert found["f"][:3] == ["b", None, "a"]
    assert value(con, "SELECT enum_range(any_value(f)) FROM t") == ["b", "unused", "a"]
    assert (found["scaled"][0], found["mean"][1], found["falling"]) == (-3.5, 3, [8, 7, 6, 5, 4, 3, 2, 1])


def test_the_encoding_that_an_r_file_asks_for_settles_it(load):
    assert "Bogotá" in load((FOLDER / "latin1_unmarked.rds").read_bytes(), "t.rds", encoding="cp1252")


def codebook(folder, *variables):
    each = (
        f'<var name="v{a}" {more}><location StartPos="{a}" EndPos="{b}"/>{inner}</var>'
        for a, b, more, inner in variables
    )
    (folder / "t.xml").write_text(f"<codeBook>{''.join(each)}</codeBook>")


@pytest.mark.parametrize(
    ("declared", "expected"),
    [
        ('<invalrng><item VALUE="9999"/><item VALUE="X"/></invalrng>', [1.2, 999.8, None, None]),
        ('<invalrng><range min="999.8"/><item VALUE="X"/></invalrng>', [1.2, None, None, None]),
        ('<invalrng><range minExclusive="9998" max="9999"/><item VALUE="X"/></invalrng>', [1.2, 999.8, None, None]),
        (
            '<catgry missing="Y"><catValu>12</catValu></catgry><catgry missing="Y"><catValu>X</catValu></catgry>',
            [None, 999.8, 999.9, None],
        ),
    ],
)
def test_a_codebooks_missing_codes(load, tmp_path, declared, expected):
    codebook(tmp_path, (1, 4, 'dcml="1"', declared))
    assert load("0012\n9998\n9999\n   X\n", "t.dat") == expected


@pytest.mark.parametrize(
    "content",
    ["Bogotá12\nLima   34\n".encode(), "Bogotá 12\nLima   34\n".encode(), "Bogotá 12\nLima   34\n".encode("latin1")],
)
def test_a_codebook_may_count_bytes_or_characters(con, load, tmp_path, content):
    codebook(tmp_path, (1, 7, "", '<varFormat type="character"/>'), (8, 9, "", ""))
    load(content, "t.dat")
    assert con.execute("FROM t").fetchall() == [("Bogotá", 12), ("Lima", 34)]
    assert ("--encoding" in load.notes) == (b"\xe1" in content)


@pytest.mark.parametrize(
    ("form", "stored", "expected"),
    [
        *((form, 21915, datetime.date(2020, 1, 1)) for form in ("%-td", "%tdnn/dd/YY", "%dD_m_Y")),
        *((form, 86_460_000, datetime.datetime(1960, 1, 2, 0, 1)) for form in ("%tcDDmonCCYY_HH:MM", "%-tC")),
        ("%tcHH:MM", 60_000, datetime.time(0, 1)),
        ("%ty", 2020, 2020),
    ],
)
def test_statas_date_formats(load, tmp_path, form, stored, expected):
    pyreadstat.write_dta(pd.DataFrame({"y": [float(stored)]}), tmp_path / "t.dta", variable_format={"y": form})
    assert load(None, "t.dta") == [expected]


def test_a_tiny_file_that_expands_beyond_memory_is_refused(load, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "y", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(ValueError, match="far beyond its data"):
        load(None, "far.xlsx")
    with pytest.raises(ValueError, match="sequence of 2,000,000,000"):
        load((FOLDER / "billions.rds").read_bytes(), "t.rds")
    monkeypatch.setattr("duckstrata._files.unpack.ALWAYS_ALLOWED", 1000)
    with pytest.raises(ValueError, match="more than the limit"):
        load(gzip.compress(b"y\n" + b"1\n" * 500_000), "t.csv.gz")


@pytest.mark.parametrize("step", ["load.type_columns", "formats.workbook._raw"])
@pytest.mark.parametrize(("fault", "message"), [(MemoryError, "too large for memory"), (KeyError, "may be sound")])
def test_a_failure_of_ours_is_not_called_damage(load, monkeypatch, step, fault, message):
    def fail(*_):
        raise fault

    monkeypatch.setattr(f"duckstrata._files.{step}", fail)
    with pytest.raises(ValueError, match=message):
        load((FOLDER / "thirds.xlsx").read_bytes(), "t.xlsx")


def test_a_damaged_workbook_is(load, tmp_path):
    with zipfile.ZipFile(FOLDER / "thirds.xlsx") as whole:
        start = whole.getinfo("xl/worksheets/sheet1.xml").header_offset + 80
    data = (FOLDER / "thirds.xlsx").read_bytes()
    with pytest.raises(ValueError, match="damaged"):
        load(data[:start] + bytes(20) + data[start + 20 :], "t.xlsx")


@pytest.mark.slow  # writes and reads the whole sample as a workbook
def test_the_lead_functions_give_the_same_from_a_workbook_as_from_parquet(con, tmp_path, monkeypatch):
    monkeypatch.setattr("duckstrata._cli.session.connect", lambda *_: con.cursor().execute("USE memory"))
    saved = """SELECT region, year, children > 0 AS has_children, weight * household_size AS people,
        equivalise(market_income, household_size) AS market, equivalise(disposable_income, household_size) AS income
        FROM sample_households()"""
    sql = """SELECT region, year, stratify(income, people) AS s, gini_decompose(income, has_children, people) AS g,
        apk_rerank(market, income, weight := people) AS a FROM t GROUP BY ALL ORDER BY ALL"""
    found = []
    for name in ("t.xlsx", "t.parquet"):
        run("query", saved, "-o", name, cwd=tmp_path)
        found.append(json.loads(run("query", sql, "--table", f"t={name}", "--format", "json", cwd=tmp_path).stdout))
    assert len(found[0]) == 12
    # The classes come from an iterative fit, in which the order of a sum can move a result by 2e-11 from run to run.
    assert found[0] == close(found[1], rel=1e-9)
    differing = "SELECT count(*) AS n FROM (FROM 't.xlsx' EXCEPT ALL FROM 't.parquet')"
    assert json.loads(run("query", differing, "--format", "json", cwd=tmp_path).stdout) == [{"n": 0}]


def test_whole_numbers_stay_exact_beside_another_files_doubles(load, tmp_path):
    pd.DataFrame({"y": [2**53 + 1]}).to_parquet(tmp_path / "a.parquet")
    pyreadstat.write_dta(pd.DataFrame({"y": [1.0]}), tmp_path / "b.dta")
    assert load(None, "*") == [2**53 + 1, 1]


def test_padding_after_a_line_does_not_shift_its_fields(load, tmp_path):
    codebook(tmp_path, (1, 6, "", '<varFormat type="character"/>'), (7, 10, "", ""))
    assert load("Jörg 1200 \n", "t.dat") == [1200]


def test_a_bound_that_may_have_implied_decimals_gets_a_note(load, tmp_path):
    codebook(tmp_path, (1, 6, 'dcml="2"', '<invalrng><range min="9997"/></invalrng>'))
    assert load("012345\n999800\n", "t.dat") == [123.45, None]
    assert load.has_note("implied decimals.*--missing")
