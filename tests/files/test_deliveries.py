"""Files as agencies deliver them. deliveries/cases.toml has the right outcome for each of the small files beside it."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import shutil
import tomllib
import zipfile
from pathlib import Path

import duckdb
import pandas as pd
import pyreadstat
import pytest
import rdata
from support import close, run, value

import duckstrata
from duckstrata._files import unpack
from duckstrata._files.options import FileError
from duckstrata._files.usage import columns_used

FOLDER = Path(__file__).with_name("deliveries")
CASES = tomllib.loads((FOLDER / "cases.toml").read_text("utf-8"))["case"]
PLAIN = b"id,income\n1,100\n2,200\n"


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


@pytest.fixture
def load(con, tmp_path):
    def read(content, name="t.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        read.notes = " ".join(duckstrata.load(con, "t", tmp_path / name, **options))
        return [row[-1] for row in con.execute("FROM t").fetchall()]

    return read


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("cells", "missing", "expected", "note"),
    [
        ("1;-8;-9;5", "y=-8,-9", [1, None, None, 5], ""),
        ("0;-9;5", "y=-9,00", [0, None, 5], ""),
        ("9;999;9999999;1000", "y=9,999,999", [9, 999, None, 1000], ""),
        ("1,5;98;99;98,99", "98,99", [1.5, 98, 99, None], ""),
        ("1;2;no, thanks", "no, thanks", [1, 2, None], ""),
        ("1;2;DK;NR;3", "DK,NR", [1, 2, None, None, 3], ""),
        ("0014000;9999999;0000000", "y=9999999.0", ["0014000", None, "0000000"], ""),
        ("1;9.999999e6", "y=9999999", [1, None], ""),
        ("1;2", "y=1,7", [None, 2], "y has no value 7"),
        ("1;2", "7", [1, 2], "has no value 7"),
    ],
)
def test_missing_codes(load, cells, missing, expected, note):
    assert load("a;y\n" + "".join(f"x;{cell}\n" for cell in cells.split(";")), missing=missing) == expected
    assert note in load.notes if note else not load.notes


@pytest.mark.parametrize("kind", ["parquet", "json", "xlsx", "dta", "sav", "rds"])
def test_options_work_in_every_format(con, load, tmp_path, kind):
    frame, path = (
        pd.DataFrame({"z": ["01", "02", "03"], "g": [1, 2, 3], "y": [100.5, 9999998.0, -9.0]}),
        tmp_path / f"t.{kind}",
    )
    writers = {
        "parquet": frame.to_parquet,
        "json": lambda path: frame.to_json(path, orient="records"),
        "xlsx": lambda path: frame.to_excel(path, index=False),
        "rds": lambda path: rdata.write_rds(path, frame.astype({"z": object})),
    }
    writers.get(kind, lambda path: getattr(pyreadstat, f"write_{kind}")(frame, str(path)))(path)
    assert load(None, path.name, columns=["Y"]) == [100.5, 9999998, -9]
    assert "--missing y=-9,9999998" in load.notes
    load(None, path.name, missing="y=9999998,-9", number="z", text=["g", "h"], separator=";")
    assert con.execute("FROM t").fetchall() == [(1, "1", 100.5), (2, "2", None), (3, "3", None)]
    assert re.fullmatch("--text did nothing for h.* --separator did nothing.*", load.notes)


@pytest.mark.parametrize("cells", [range(9990, 10000), [5, 99, 100], [-9, -250, 3000], [-1, 1]])
def test_ordinary_numbers_are_no_suspects(load, cells):
    load("y\n" + "\n".join(map(str, cells)))
    assert load.notes == ""


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({1: "1 person", 2: "2 people", 3: "3 or more"}, [1, 2, 3]),
        ({1: "One", 2: "Two", 3: "Three"}, [1, 2, 3]),
        ({1: "1 Owner", 2: "2 Tenant", 3: "3 Free"}, ["1 Owner", "2 Tenant", "3 Free"]),
        ({1: "Low", 2: "High", 3: "Refused"}, ["Low", "High", "Refused"]),
    ],
)
def test_labels(con, load, tmp_path, labels, expected):
    pyreadstat.write_sav(pd.DataFrame({"y": [3, 1, 2]}), str(tmp_path / "t.sav"), variable_value_labels={"y": labels})
    load(None, "t.sav")
    assert value(con, "SELECT list(y ORDER BY y) FROM t") == expected


def test_waves_that_label_one_code_differently(load, tmp_path):
    for name, labels in (("a", {1: "North", 2: "South"}), ("b", {1: "South", 2: "North"})):
        pyreadstat.write_dta(
            pd.DataFrame({"y": [1, 2]}), str(tmp_path / f"{name}.dta"), variable_value_labels={"y": labels}
        )
    assert load(None, "*.dta") == ["North", "South", "South", "North"]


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
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(t_csv=data, readme_txt="")]
)
def test_packed_files(load, pack):
    assert load(pack(PLAIN), "t.bin") == [100, 200]


def test_archives(load):
    with pytest.raises(ValueError, match=r"several data files: a.csv, b.csv.*t.zip/a.csv"):
        load(zipped(a_csv=PLAIN, b_csv="income\n7\n"), "t.zip")
    assert (load(None, "t.zip/b.csv"), load(None, "t.zip/*.csv")) == ([7], [100, 200, 7])
    members = {
        f"extract_{end.replace('.', '_')}": (FOLDER / f"extract.{end}").read_bytes() for end in ("dat.gz", "xml")
    }
    assert load(zipped(**members), "t.zip", columns="perwt")[:2] == [12.5, 7.25]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(t_csv=data)])
def test_what_unpacks_beyond_the_limit_is_refused(load, monkeypatch, pack):
    monkeypatch.setattr(unpack, "ALWAYS_ALLOWED", 1000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        load(pack(b"y\n" + b"1\n" * 10**6))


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


@pytest.mark.parametrize(
    ("sql", "is_whole"),
    [
        ("SELECT count(*), sum(y * 2), sum(y) * 2 FROM t a WHERE a.x > 0", False),
        ("SELECT * FROM gini(t, y, by := ['x'])", False),
        ("CREATE VIEW v AS SELECT y, x FROM t; SELECT x FROM v", False),
        *((sql, True) for sql in ("FROM t", "SELECT a.* FROM t a", "SELECT t FROM t", "SELECT list(r) FROM t r")),
        *((sql, True) for sql in ("SELECT y FROM t u(y)", "SELECT max(COLUMNS('y')) FROM t", "SUMMARIZE t")),
        *((sql, True) for sql in ("SELECT DISTINCT ON (y) * FROM t", "SELECT count(*) FROM (FROM t EXCEPT TABLE t)")),
    ],
)
def test_a_command_reads_only_what_it_can_use(sql, is_whole):
    used = columns_used(sql, "t")
    assert used is None if is_whole else {"x", "y"} <= used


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
                # A fault of ours would be wrapped as damage too.
                assert not isinstance(
                    error.__cause__, TypeError | LookupError | AttributeError | AssertionError
                ) or name[-3:] in ("zip", "xml"), (bytes(data), error)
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


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ([{1: "North", 2: "Refused"}, {1: "Refused", 2: "North"}], ["North", None, None, "North"]),
        ([{1: "Refused"}, {2: "Refused"}], [None, 2, 1, None]),
        ([{2: "Refused"}, {}], [1, None, 1, None]),
    ],
)
def test_a_missing_label_has_each_waves_own_code(load, tmp_path, labels, expected):
    for wave, own in enumerate(labels):
        pyreadstat.write_dta(
            pd.DataFrame({"r": [1, 2]}), tmp_path / f"{wave}.dta", variable_value_labels={"r": own} if own else None
        )
    assert load(None, "*.dta", missing="r=Refused") == expected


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


def test_missing_codes_in_single_precision_and_in_records(con, load, tmp_path):
    con.execute(f"COPY (SELECT {{'a': -9}} AS p, 99999999::FLOAT AS y) TO '{tmp_path}/t.parquet'")
    assert load(None, "t.parquet", missing="99999999") == [None]
    assert "does not reach inside the lists or records of p" in load.notes
    assert load('[{"p": {"a": -9}, "y": -9}]', "t.json", missing="-9") == [None]
    assert "does not reach inside the lists or records of p" in load.notes


@pytest.mark.parametrize(
    ("condition", "is_warned"),
    [
        ("educ >= 'Middle'", True),
        ("'Low' < t.educ", True),
        ("educ BETWEEN 'Low' AND 'High'", True),
        ("educ <> 'Low'", False),
    ],
)
def test_a_range_of_labels_is_warned_of(con, monkeypatch, tmp_path, condition, is_warned):
    monkeypatch.setattr("duckstrata._cli.session.connect", lambda *_: con)
    labels = {"educ": {1: "Low", 2: "Middle", 3: "High"}}
    pyreadstat.write_dta(pd.DataFrame({"educ": [1, 2, 3]}), tmp_path / "t.dta", variable_value_labels=labels)
    done = run("query", f"FROM t WHERE {condition}", "--table", "t=t.dta", cwd=tmp_path)
    assert (done.returncode, "by the alphabet" in done.stderr) == (0, is_warned)


def test_missing_codes_and_suspects_among_decimals(con, load, tmp_path):
    con.execute(f"COPY (SELECT unnest([100, -9, 999999.99])::DECIMAL(10, 2) AS y) TO '{tmp_path}/t.parquet'")
    packed = gzip.compress((tmp_path / "t.parquet").read_bytes())
    assert load(packed, "t.parquet.gz", missing="y=-9,999999.99") == [100, None, None]
    load(packed, "t.parquet.gz")
    assert "y counts -9, 999999.99" in load.notes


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


def test_a_factor_of_amounts_gives_its_levels_as_numbers(load, tmp_path):
    rdata.write_rds(tmp_path / "t.rds", pd.DataFrame({"y": pd.Categorical(["1200", "950", "30000"])}))
    assert load(None, "t.rds", number="y") == [1200, 950, 30000]
    pyreadstat.write_dta(
        pd.DataFrame({"y": [1, 2]}), tmp_path / "t.dta", variable_value_labels={"y": {1: "1200", 2: "950"}}
    )
    assert load(None, "t.dta", number="y") == [1, 2]
    assert "its labels are other numbers" in load.notes


def test_a_text_file_of_values_is_data_beside_other_formats(load):
    assert load(
        zipped(t_csv=PLAIN, about_txt="Smith, J. (2020).\nVersion 2, March 2020.\n", labels_txt=PLAIN), "t.zip"
    ) == [
        100,
        200,
    ]
    with pytest.raises(FileError, match=r"several data files: data\.txt, layout\.csv"):
        load(zipped(data_txt=PLAIN, layout_csv="name,width\nid,1\n"), "t.zip")


@pytest.mark.parametrize(
    ("labels", "note"), [({96: "Proxy interview"}, "y counts 96 (Proxy"), ({50: "Very much"}, None)]
)
def test_a_labelled_code_above_the_plain_values_gets_a_note(load, tmp_path, labels, note):
    pyreadstat.write_sav(
        pd.DataFrame({"y": [12, 40, 35, *labels]}), tmp_path / "t.sav", variable_value_labels={"y": labels}
    )
    load(None, "t.sav")
    assert note in load.notes if note else not load.notes


def test_json_that_mixes_records_with_other_values_is_refused(load):
    assert load("[]", "t.json") == []
    with pytest.raises(FileError, match="mixes records"):
        load('[{"page": 1}, [{"y": 1}, {"y": 2}]]', "t.json")


def test_nan_in_json_is_missing_as_in_a_csv(load):
    assert load('[{"y": 1.5}, {"y": NaN}]', "t.json") == [1.5, None]


@pytest.fixture
def lake(con, tmp_path):
    def write(**incomes):
        for name, income in incomes.items():
            (file := tmp_path / "lake" / name).parent.mkdir(parents=True, exist_ok=True)
            con.execute(f"COPY (SELECT {income} AS income) TO '{file}'")

    return write


@pytest.mark.parametrize("kind", ["parquet", "csv"])
@pytest.mark.parametrize("pattern", ["lake", "lake/*", "lake/**", "lake/**/*.{}"])
def test_what_a_writer_left_unfinished_is_not_read_twice(load, lake, tmp_path, kind, pattern):
    lake(**{f"a/part-0.{kind}": 1, f"a/part-1.{kind}": 2, f"_temporary/0/part-1.{kind}": 2})
    (tmp_path / "lake/_SUCCESS").touch()
    (tmp_path / "lake/a/~$part-0.csv").write_text("income\n9\n")
    assert load(None, pattern.format(kind)) == [1, 2]
    assert load.notes == f"passed over _temporary/0/part-1.{kind}, as no part of the data; to read one, give its path"
    assert load(None, f"lake/_temporary/*/*.{kind}") == [2]


def test_a_folder_names_the_data_files_that_it_passes_over(load, lake):
    lake(**{"2020.csv": 1, "_2019.csv": 2, "license_holders.csv": 3, "readme.txt": 4, ".2020.csv": 5})
    assert load(None, "lake") == [1]
    assert re.match("passed over _2019.csv(,| and) license_holders.csv, as", load.notes)
    assert load(None, "lake/*.csv") == [1, 2, 3]


@pytest.mark.parametrize(
    ("log", "kind"),
    [("_delta_log/0.json", "Delta"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/0.csv", "Hudi")],
)
def test_a_table_with_a_log_is_not_taken_for_its_files(load, lake, log, kind):
    lake(**{"data/old.parquet": 1, "data/new.parquet": 2, log: 0})
    for folder in ("lake", "lake/data"):
        with pytest.raises(FileError, match=f"lake is an? {kind}"):
            load(None, folder)
    assert load(None, "lake/data/*.parquet") == [2, 1]
    assert "replaced or deleted, and all are read" in load.notes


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
