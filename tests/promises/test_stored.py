"""The second promise: views, fits and designs that users stored open whole."""

import shutil

import pytest
import record_release as record
from support import close, row

import duckstrata

VIEWS, FITS = record.read("format_1"), record.read("fits_format_1")
DESIGNS = record.read("designs_format_1")


@pytest.mark.parametrize("read_only", [True, False])
@pytest.mark.duckdb_2
def test_format_1_views_give_their_results_and_stay_unchanged(tmp_path, read_only):
    original = record.RELEASED / "format_1.duckdb"
    path = shutil.copyfile(original, tmp_path / "copy.duckdb")
    with duckstrata.connect(path, read_only) as con:
        # An iterative fit may end on another last step with another numpy.
        assert {sql: record.outcome(con, sql) for sql in VIEWS} == close(VIEWS, rel=1e-6)
    assert path.read_bytes() == original.read_bytes()


@pytest.mark.parametrize("fit", ["fit", "list_reverse(fit)"])
def test_format_1_fits_give_their_answers_in_any_order_and_from_a_database(fit, tmp_path):
    with duckstrata.connect(tmp_path / "fits.db") as con:
        source = (record.RELEASED / "fits_format_1.parquet").as_posix()
        con.execute(
            f"CREATE TABLE fits AS SELECT year, {fit} fit, {fit.replace('fit', 'lorenz')} lorenz FROM '{source}'"
        )
    with duckstrata.connect(tmp_path / "fits.db", read_only=True) as con:
        assert row(con, FITS["sql"]) == close(FITS["answers"])


@pytest.mark.parametrize("name", DESIGNS)
def test_format_1_designs_give_their_answers_from_parquet_and_from_a_database(con, name):
    source = f"'{(record.RELEASED / 'designs_format_1.parquet').as_posix()}'"
    con.execute(f"CREATE TABLE kept AS FROM {source} ORDER BY y; CREATE VIEW seen AS FROM {source}")
    for table in ("kept", "seen"):
        assert record.outcome(con, DESIGNS[name]["sql"].format(table))["rows"] == close(DESIGNS[name]["rows"])
