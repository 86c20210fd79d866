"""Random typed tables read back equal, in every format that we write and as other programs write them."""

import datetime
import random
import struct

import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import duckstrata
from duckstrata._files.output.excel import write_workbook
from duckstrata._files.output.save import write_parquet
from duckstrata._files.output.text_formats import FORMATS

# None of these has spaces at an end or is empty, since the reader trims text and takes an empty cell for NULL.
WORDS = [
    "NA",
    "null",
    "=1+1",
    "a,b",
    'say "hi"',
    "two\nlines",
    "tab\tbed",
    "x;y|z",
    "Łódź 北京",
    "'",
    "1-2-3",
    "<r>a</r>",
]


def any_double(rng):
    number = struct.unpack("d", rng.randbytes(8))[0]
    return number if abs(number) < 1e300 else 0.1 + 0.2


KINDS = {
    "thirds": (pa.float64(), lambda rng: rng.randrange(1, 10**6) / 3 + 0.25),
    "precise": (pa.float64(), lambda rng: rng.lognormvariate(0, 8) * rng.choice([-1, 1])),
    "tiny": (pa.float64(), lambda rng: rng.random() * 10.0 ** -rng.randrange(5, 300)),
    "anything": (pa.float64(), any_double),
    "small": (pa.int64(), lambda rng: rng.randrange(-500, 500)),
    "sixteen": (pa.int64(), lambda rng: rng.randrange(10**15, 2**53)),
    "huge": (pa.int64(), lambda rng: rng.randrange(-(10**18) + 1, 10**18) // rng.choice([1, 10**9])),
    "day": (pa.date32(), lambda rng: datetime.date(1850, 1, 1) + datetime.timedelta(rng.randrange(80_000))),
    "moment": (
        pa.timestamp("us"),
        lambda rng: datetime.datetime(1990, 1, 1, 1) + datetime.timedelta(0, rng.randrange(10**9)),
    ),
    "flag": (pa.bool_(), lambda rng: rng.random() < 0.5),
    "words": (pa.string(), lambda rng: rng.choice(WORDS)),
}


def random_table(seed):
    rng, columns = random.Random(seed), {}
    rows = rng.choice([3, 12, 60])
    for name in rng.sample(list(KINDS), len(KINDS)):
        kind, draw = KINDS[name]
        values = [None if row and rng.random() < 0.2 else draw(rng) for row in range(rows)]
        columns[name] = pa.array(["North", *values[1:]] if name == "words" else values, kind)
    return pa.table({"id": range(rows), **columns})


def as_text(form):
    def write(table, path):
        with path.open("w", encoding="utf-8", newline="") as out:
            FORMATS[form](table, out)

    return write


def frame(table):
    return table.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}.get)


def by_openpyxl(table, path):
    book = openpyxl.Workbook()
    for row in [table.column_names, *map(dict.values, table.to_pylist())]:
        book.active.append(["NA" if cell is None and not isinstance(cell, str) else cell for cell in row])
    book.save(path)


def by_readstat(kind):
    return lambda table, path: getattr(pyreadstat, f"write_{kind}")(table.to_pandas(), str(path))


# Each writer, with the columns that it or its format cannot hold.
WRITERS = {
    "ours.csv": (as_text("csv"), ()),
    "ours.tsv": (as_text("tsv"), ()),
    "ours.json": (as_text("json"), ()),
    "ours.parquet": (lambda table, path: write_parquet([table], path), ()),
    "ours.xlsx": (lambda table, path: write_workbook([table], path), ()),
    "pandas.csv": (lambda table, path: frame(table).to_csv(path, index=False), ()),
    "pandas.parquet": (lambda table, path: frame(table).to_parquet(path), ()),
    "pandas.json": (
        lambda table, path: frame(table).to_json(path, orient="split", index=False, date_format="iso"),
        ("thirds", "precise", "tiny", "anything", "day"),
    ),
    "pandas.dta": (
        lambda table, path: table.to_pandas().to_stata(path, write_index=False, version=118),
        ("huge", "flag", "day"),
    ),
    "pandas.xlsx": (
        lambda table, path: frame(table).to_excel(path, index=False, engine="openpyxl", na_rep="NA"),
        ("huge", "words", "day"),
    ),
    "openpyxl.xlsx": (by_openpyxl, ("huge", "words", "day")),
    "readstat.dta": (by_readstat("dta"), ("huge", "flag")),
    "readstat.sav": (by_readstat("sav"), ("huge", "flag")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_typed_table_reads_back_equal(con, tmp_path, name):
    write, left_out = WRITERS[name]
    for seed in range(4):
        table = random_table(seed).drop_columns(list(left_out))
        write(table, tmp_path / name)
        duckstrata.load(con, "t", tmp_path / name)
        found = con.sql("FROM t").to_arrow_table().to_pydict()
        assert list(found) == table.column_names
        for column, expected in table.to_pydict().items():
            if name in ("pandas.xlsx", "openpyxl.xlsx"):  # openpyxl writes 16 digits
                expected = [float(f"{x:.16g}") if isinstance(x, float) else x for x in expected]
            assert found[column] == expected, (seed, column)


def test_a_folder_of_mixed_formats_keeps_every_number(con, tmp_path):
    names, expected = ["ours.csv", "ours.json", "ours.parquet", "ours.xlsx", "readstat.dta", "readstat.sav"], []
    for seed, name in enumerate(names):
        table = random_table(seed).select(["id", "thirds", "precise", "tiny", "anything", "small", "sixteen", "day"])
        WRITERS[name][0](table, tmp_path / name)
        expected += table.to_pylist()
    duckstrata.load(con, "t", tmp_path)
    assert con.sql("FROM t").to_arrow_table().to_pylist() == expected
