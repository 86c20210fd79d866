"""Tell a file's format from its first bytes, and failing that from its extension."""

import re
import zipfile
from pathlib import Path

from duckstrata._files.options import FileError

FORMAT_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".psv", ".dat"), "delimited"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **{".dta": "dta", ".sav": "sav", ".zsav": "sav", ".por": "por", ".sas7bdat": "sas7bdat", ".xpt": "xport"},
    ".xml": "codebook",
}
_BY_START = {
    rb"PAR1\x15": "parquet",
    rb"<stata_dta>": "dta",
    rb"\$FL[23]": "sav",
    rb"HEADER RECORD\*{7}LIB": "xport",
    rb"\0{12}\xc2\xea\x81\x60": "sas7bdat",
    rb"(RD[XA][23]\n)?X\n\0\0\0[\2\3]": "r",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "workbook",
    rb"(\xef\xbb\xbf)?\s*<.*<(\w+:)?codeBook\b": "codebook",
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{)\s*"': "json",
}
_UNREADABLE = {
    rb"%PDF-": "a PDF document",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": "a 7-Zip, RAR, Zstandard or tar archive; unpack it first",
    rb"SQLite format 3|.{4}Standard (Jet|ACE) DB": "an SQLite or Access database; export the table as CSV",
    rb".{8}DUCK[\0-\x7f]\0": "a DuckDB database; open it with --database",
    rb"ARROW1\0|FEA1": "an Arrow or Feather file; save it as Parquet",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS reads; export it as XPORT or CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\{\\rtf": "an RTF document",
    rb"version https://git-lfs": "a Git LFS pointer, and not the data; fetch the file itself",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|table)\b": "a web page, as a failed download or a false .xls is",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|\w+:\w+\s+xmlns)": "XML, and no DDI codebook; save it as CSV or .xlsx",
}


def is_workbook(path: Path) -> bool:
    """Whether a zip archive is an Excel or OpenDocument workbook."""
    with zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/workbook") or name == "mimetype" for name in archive.namelist())


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2048)


def is_codebook(path: Path) -> bool:
    return b"codeBook" in _head(path)


def format_of(path: Path) -> str:
    """The name of a file's format. A file of a known kind that holds no table is refused."""
    head = _head(path)
    for start, file_format in _BY_START.items():
        if re.match(start, head, re.S):
            return file_format
    for start, description in _UNREADABLE.items():
        if re.match(start, head, re.S):
            raise FileError(f"it is {description}")
    return FORMAT_BY_SUFFIX.get(path.suffix.lower(), "delimited")
