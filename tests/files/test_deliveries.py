"""Files as agencies deliver them. deliveries/cases.toml has the right outcome for each of the small files beside it."""

import gzip
import json
import random
import re
import shutil
import tomllib
from pathlib import Path

import duckdb
import pandas as pd
import pytest
import rdata
from support import close, run, value

import duckstrata
from duckstrata._files.options import FileError

FOLDER = Path(__file__).with_name("deliveries")
CASES = tomllib.loads((FOLDER / "cases.toml").read_text("utf-8"))["case"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_the_command_reads_it_right_or_says_why_not(con, monkeypatch, case):
    monkeypatch.setattr("duckstrata._cli.session.connect", lambda *_: con)
    done = run(
        "query",
        case["sql"],
        "--table",
        f"t={case['file']}",
        "--format",
        "json",
        *case.get("options", "").split(),
        cwd=FOLDER,
    )
    if done.returncode:
        assert re.search(case.get("error", "(?!)"), done.stderr, re.I | re.S), done.stderr
    else:
        assert [list(row.values()) for row in json.loads(done.stdout)] == close(case["rows"])
        assert re.search(case.get("note", ""), done.stderr, re.I | re.S), done.stderr


def test_one_files_evidence_types_the_whole_pattern(load, tmp_path):
    (tmp_path / "a.csv").write_text("c;y\n11;1.200\n")
    (tmp_path / "b.csv").write_text("c;y\n01;3,5\n")
    assert load(None, "*.csv") == [1200, 3.5]
    assert load(None, "*.csv", columns="c") == ["11", "01"]


def test_other_columns_say_the_same_when_they_are_not_read(load):
    assert load("w;y\n1,5;1.200\n;\n2;\n", columns="y") == [1200, None]


@pytest.mark.parametrize(
    "content", ["North,2014\nSouth,2015\n", "x,NA\ny,2\n", "a,b\na,c\n", "a,2020-01-01\nb,2021-01-01\n"]
)
def test_a_row_of_data_is_no_header(load, content):
    with pytest.raises(ValueError, match="no header"):
        load(content)


def test_faults_are_listed_together_and_block_only_their_columns(load, tmp_path):
    with pytest.raises(ValueError, match=r"(?s)'a' holds.*'b' is ambiguous"):
        load("a;b;y\n1;1.200;5\nx;2.300;6\n")
    assert load(None, columns="y") == [5, 6]
    assert run("shell", "--table", "t=t.csv", stdin=".format csv\nFROM t;", cwd=tmp_path).stdout == "y\n5\n6\n"
    with pytest.raises(ValueError, match="no column z"):
        load(None, columns=["y", "z"])


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ("%PDF-1.7\n1 2", "PDF"),
        ("<!DOCTYPE html>\n<p>1", "web page"),
        ("SQLite format 3\0", "SQLite"),
        ('<?xml version="1.0"?><a/>', "XML"),
    ],
)
def test_other_files_are_refused_by_what_they_are(load, content, what):
    with pytest.raises(ValueError, match=what):
        load(content)


def test_several_data_frames(load, tmp_path):
    rdata.write_rda(
        tmp_path / "t.rda", {"a": pd.DataFrame({"y": [1.5]}), "b": pd.DataFrame({"y": pd.array([2, None], "Int32")})}
    )
    with pytest.raises(ValueError, match="data frames a, b"):
        load(None, "t.rda")
    assert load(None, "t.rda", sheet="b") == [2, None]


def test_the_callers_transaction_survives(con, load):
    con.execute("BEGIN; CREATE TABLE kept AS SELECT 7")
    assert load("y\n" + "1\n" * 30_000 + "1.5\n")[-1] == 1.5
    for name, content in {"t.csv": "a,b\n1,2\n3,4\n5,6,7\n", "t.json": "[{", "t.parquet": "PAR1", "t.dta": "x"}.items():
        with pytest.raises(ValueError, match=name):
            load(content, name)
    assert value(con.execute("COMMIT"), "FROM kept") == 7


@pytest.mark.slow  # reads hundreds of files
def test_a_fuzzed_file_gives_a_table_or_our_own_error(tmp_path):
    rng, outcomes = random.Random(0), set()
    shutil.copy(FOLDER / "extract.xml", tmp_path)
    seeds = {
        p.name: p.read_bytes()
        for p in sorted(FOLDER.iterdir())
        if p.suffix in (".csv", ".json", ".tsv", ".zip", ".xml")
    }
    seeds["extract.dat"] = gzip.decompress((FOLDER / "extract.dat.gz").read_bytes())
    with duckdb.connect() as con:
        for name in rng.choices(list(seeds), k=500):
            data = bytearray(seeds[name])
            for at in rng.sample(range(len(data)), rng.randint(1, 3)):
                data[at : at + rng.randrange(3)] = rng.choice(
                    [b"", rng.randbytes(1), *(bytes([c]) for c in b'",;.\n\r-09e \t')]
                )
            (tmp_path / name).write_bytes(data)
            try:
                duckstrata.load(con, "t", tmp_path / name, missing=rng.choice([(), "9,-9"]))
                outcomes.add("table")
            except FileError as error:
                assert "duckstrata failed" not in str(error), (bytes(data), error)
                outcomes.add("error")
    assert outcomes == {"table", "error"}


@pytest.mark.parametrize(("version", "order"), [(114, "<"), (114, ">"), (117, ">"), (118, "<"), (119, "<")])
def test_statas_types_and_missing_values(con, load, tmp_path, version, order):
    kinds = {"b": "Int8", "i": "Int16", "l": "Int32", "f": "float32", "d": "float64"}
    frame = pd.DataFrame(
        {"s": ["long text", "x"], **{name: pd.array([-7, None], kind) for name, kind in kinds.items()}}
    )
    frame["day"], frame["y"] = pd.to_datetime(["2020-02-29"] * 2), pd.array([1.9, 0.1], "float32")
    frame.to_stata(tmp_path / "t.dta", version=version, byteorder=order, write_index=False, convert_dates={"day": "td"})
    assert load(None, "t.dta") == [1.9, 0.1]
    assert con.execute("SELECT s, b, i, l, f, d, day::VARCHAR FROM t").fetchall() == [
        ("long text", *[-7] * 5, "2020-02-29"),
        ("x", *[None] * 5, "2020-02-29"),
    ]


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize("place", [0, 250])
def test_a_total_gets_its_note_though_its_label_is_not_read(load, tmp_path, name, place):
    frame = pd.DataFrame({"region": ["Subtotal, North" if i == place else f"r{i}" for i in range(300)], "income": 1})
    (frame.to_csv if name == "t.csv" else frame.to_excel)(tmp_path / name, index=False)
    load(None, name, columns=["income"])
    assert re.search("the row 'Subtotal.*' looks like a total", load.notes)


@pytest.mark.parametrize("name", ["t.csv", "t.dta", "t.parquet", "t.parquet.gz", "t.json"])
def test_names_that_differ_only_in_case_get_a_note(load, tmp_path, name):
    frame = pd.DataFrame({"Y": [1], "y": [2]})
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_stata(tmp_path / "t.dta", write_index=False)
    frame.to_json(tmp_path / "t.json", orient="records")
    frame.to_parquet(tmp_path / "t.parquet")
    (tmp_path / "t.parquet.gz").write_bytes(gzip.compress((tmp_path / "t.parquet").read_bytes()))
    assert (load(None, name, columns=["y"]), load(None, name)) == ([1], [2])
    assert "the first keeps the name, and a later one is y_1" in load.notes


def test_formulas_that_were_written_as_zero_have_no_value(load, tmp_path):
    pd.DataFrame({"x": [1, 2], "y": ["=A2*100", "=A3*100"]}).to_excel(
        tmp_path / "t.xlsx", engine="xlsxwriter", index=False
    )
    assert load(None, "t.xlsx") == [None, None]
    assert "y: 2 formula(s) have no saved value" in load.notes


def test_a_fixed_width_line_that_ends_inside_a_number_gets_a_note(load, tmp_path):
    (tmp_path / "t.xml").write_text('<codeBook><var name="w"><location StartPos="1" EndPos="4"/></var></codeBook>')
    assert load("0100\n01\n0200\n", "t.dat") == [100, 1, 200]
    assert "some lines end inside w" in load.notes


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("region,income,\n,2019,2020\nN,31000,32000\nS,28000,29000\n", "more of the header.*--first-row 3"),
        ("id,income,w\n1,2,3\n7,31000,1\n8,28000,2\n", "more of the header.*--first-row 3"),
        ('w,income\n1.5,31000\n2.25,"2,500-"\n', "'2,500-', which is read as negative"),
        ("region,y\nNorth,1\nSouth,2\nnorth.,3\n", "both 'North' and 'north.'"),
        ("region,y\nS\xfcd,1\nNord,2\nSu\u0308d,3\n", "two groups"),
        ('id,job,y\n1,"Musician, ensemble",100\n2,Cook,200\n', "^$"),
        ("name,gross,net\nAnn,2000,1950\nBo,3000,2800\nCy,4000,3500\n", "^$"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8,9\n", "^$"),
        ("year,income\n2019,2000\n2020,3000\n2021,4000\n", "^$"),
    ],
)
def test_rows_and_values_that_may_be_something_else_get_a_note(load, content, note):
    load(content)
    assert re.search(note, load.notes)


def test_a_decimal_mark_from_another_file_gets_a_note(load, tmp_path):
    (tmp_path / "a.csv").write_text("id;income\n1;1.200\n")
    (tmp_path / "b.csv").write_text("id;income\n2;950.25\n")
    assert load(None, "*.csv") == [1.2, 950.25]
    assert "'1.200' in a file that does not show its decimal mark" in load.notes


def test_json_that_mixes_records_with_other_values_is_refused(load):
    assert load("[]", "t.json") == []
    with pytest.raises(FileError, match="mixes records"):
        load('[{"page": 1}, [{"y": 1}, {"y": 2}]]', "t.json")


def test_nan_in_json_is_missing_as_in_a_csv(load):
    assert load('[{"y": 1.5}, {"y": NaN}]', "t.json") == [1.5, None]


@pytest.mark.parametrize(
    ("content", "is_doubted"),
    [
        ("Ann,north,\nBob,south,1200\nCy,east,900\n", True),
        (",name,region\n0,Bob,south\n1,Cy,east\n", False),
        ("id,region,\n1,south,1200\n2,east,900\n", False),
    ],
)
def test_a_header_that_may_be_a_row_without_its_numbers_gets_a_note(load, content, is_doubted):
    assert len(load(content)) == 2
    assert ("--header-row 0" in load.notes) == is_doubted
