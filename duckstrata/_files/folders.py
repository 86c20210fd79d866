"""Find the data files that a path means, where it may be a file, a folder or a pattern such as waves/*.csv."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from duckstrata._files import unpack
from duckstrata._files.options import FileError, Reading, listed

_CLUTTER = r"_delta_log|__MACOSX|~\$.*"
"""A table's log, a Mac's extras and Excel's locks."""
_WORKING_FILE = re.compile(rf"_temporary|_SUCCESS|_(common_|spark_)?metadata|{_CLUTTER}")
"""The names of files and folders that programs leave beside the data that they write."""
_NOT_WORTH_A_NOTE = re.compile(rf"(^|[/\\])(\.[^./\\]|{_CLUTTER})")
"""Paths through anything hidden, or through clutter."""
_TABLE_LOGS = {"_delta_log": "a Delta Lake", "metadata/[v0-9][0-9]*.metadata.json": "an Iceberg", ".hoodie": "a Hudi"}
"""These tables keep replaced and deleted rows among their files, and only their log says which are current."""


def _files_in_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """The data files in a folder at any depth, and all of the files in it."""
    all_files = [file for file in sorted(folder.rglob("*")) if file.is_file()]
    names = [file.relative_to(folder).as_posix() for file in all_files]
    data_names = unpack.data_among(names, lambda name: (folder / name).open("rb"))
    return [folder / name for name in data_names], all_files


def _is_working_file(file: Path, pattern: Path) -> bool:
    """Whether a file is something like Spark's _SUCCESS. A name that the pattern spells out is wanted all the same."""
    return any(_WORKING_FILE.fullmatch(part) for part in file.parts if part not in pattern.parts)


def _matching_files(pattern: Path) -> tuple[list[Path], set[Path]]:
    """The data files that a path or pattern means, and all the files among which they were found."""
    matches = [pattern]
    if not os.path.exists(pattern):
        matches = sorted(map(Path, glob.glob(str(pattern), recursive=True)))
    data: list[Path] = []
    seen = set[Path]()
    for match in matches:
        if match.is_dir():
            data_inside, all_inside = _files_in_folder(match)
            data.extend(data_inside)
            seen.update(all_inside)
        else:
            data.append(match)
            seen.add(match)
    # A pattern with ** matches both a folder and the files in it.
    distinct = dict.fromkeys(data)
    return [file for file in distinct if not _is_working_file(file, pattern)], seen


def _stale_rows_warning(files: Iterable[Path]) -> str | None:
    """A warning if any Parquet file lies inside a table that has a log, such as Delta Lake's."""
    folders = set[Path]()
    for file in files:
        if unpack.suffix(file) == ".parquet":
            folders.update(file.parents)
    for folder in sorted(folders):
        for log, kind in _TABLE_LOGS.items():
            if glob.glob(os.path.join(glob.escape(str(folder)), log)):
                return f"{folder.name} is {kind} table, whose files may hold rows that were replaced or deleted"
    return None


def _note_passed_over(files: list[Path], seen: set[Path], reading: Reading) -> None:
    """Note the files that have the extension of data, and yet are not read."""
    root = os.path.commonpath([file.parent for file in seen])
    suffixes = unpack.DATA_SUFFIXES - {".txt"}
    passed_over = []
    for file in sorted(seen.difference(files)):
        name = os.path.relpath(file, root)
        if unpack.suffix(file) in suffixes and not _NOT_WORTH_A_NOTE.search(name):
            passed_over.append(name)
    if passed_over:
        reading.notes.append(f"passed over {listed(passed_over)}, as no part of the data; to read one, give its path")


def has_data(pattern: str) -> bool:
    path, _ = unpack.split_archive(pattern)
    files, _ = _matching_files(path)
    return bool(files)


def data_files(pattern: str, reading: Reading) -> list[Path]:
    """The file of this name, the data files in the folder of this name, or else the files that match the pattern."""
    path, _ = unpack.split_archive(pattern)
    if os.path.exists(path) and not path.is_dir():
        return [path]
    files, seen = _matching_files(path)
    if files:
        _note_passed_over(files, seen, reading)
    if warning := _stale_rows_warning(files):
        if path.is_dir():
            raise FileError(f"{warning}; export its current rows to Parquet")
        reading.notes.append(f"{warning}, and all are read")
    return files
