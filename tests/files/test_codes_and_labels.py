"""Missing codes, values that may be codes, and labels, alike in every format."""

import gzip
import re

import pandas as pd
import pyreadstat
import pytest
import rdata
from support import run, value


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


def test_a_factor_of_amounts_gives_its_levels_as_numbers(load, tmp_path):
    rdata.write_rds(tmp_path / "t.rds", pd.DataFrame({"y": pd.Categorical(["1200", "950", "30000"])}))
    assert load(None, "t.rds", number="y") == [1200, 950, 30000]
    pyreadstat.write_dta(
        pd.DataFrame({"y": [1, 2]}), tmp_path / "t.dta", variable_value_labels={"y": {1: "1200", 2: "950"}}
    )
    assert load(None, "t.dta", number="y") == [1, 2]
    assert "its labels are other numbers" in load.notes


@pytest.mark.parametrize(
    ("labels", "note"), [({96: "Proxy interview"}, "y counts 96 (Proxy"), ({50: "Very much"}, None)]
)
def test_a_labelled_code_above_the_plain_values_gets_a_note(load, tmp_path, labels, note):
    pyreadstat.write_sav(
        pd.DataFrame({"y": [12, 40, 35, *labels]}), tmp_path / "t.sav", variable_value_labels={"y": labels}
    )
    load(None, "t.sav")
    assert note in load.notes if note else not load.notes
