"""Which files a folder, a pattern or an archive gives, and their unpacking."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path

import pytest

from duckstrata._files import unpack
from duckstrata._files.options import FileError

FOLDER = Path(__file__).with_name("deliveries")
PLAIN = b"id,income\n1,100\n2,200\n"


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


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


def test_a_text_file_of_values_is_data_beside_other_formats(load):
    assert load(
        zipped(t_csv=PLAIN, about_txt="Smith, J. (2020).\nVersion 2, March 2020.\n", labels_txt=PLAIN), "t.zip"
    ) == [
        100,
        200,
    ]
    with pytest.raises(FileError, match=r"several data files: data\.txt, layout\.csv"):
        load(zipped(data_txt=PLAIN, layout_csv="name,width\nid,1\n"), "t.zip")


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
