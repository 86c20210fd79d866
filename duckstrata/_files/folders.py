"""Which files a folder or a pattern means."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from duckstrata._files import unpack
from duckstrata._files.options import FileError, Reading, listed

# What writers leave beside the data. A table's log, a Mac's extras and Excel's locks are not worth a note.
_CLUTTER = r"_delta_log|__MACOSX|~\$.*"
_WORK = re.compile(rf"_temporary|_SUCCESS|_(common_|spark_)?metadata|{_CLUTTER}")
_UNNOTED = re.compile(rf"(^|[/\\])(\.[^./\\]|{_CLUTTER})")
# These tables keep replaced and deleted rows among their files, and only their log says which are current.
_LOGS = {"_delta_log": "a Delta Lake", "metadata/[v0-9][0-9]*.metadata.json": "an Iceberg", ".hoodie": "a Hudi"}


def _in_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """Its data files, and all of its files."""
    every = [file for file in sorted(folder.rglob("*")) if file.is_file()]
    names = [file.relative_to(folder).as_posix() for file in every]
    return [folder / name for name in unpack.data_among(names, lambda name: (folder / name).open("rb"))], every


def _is_work(file: Path, pattern: Path) -> bool:
    """A name that the pattern spells out is wanted, whatever it is."""
    return any(_WORK.fullmatch(part) for part in file.parts if part not in pattern.parts)


def _matching(path: Path) -> tuple[list[Path], set[Path]]:
    """The data files that a path means, and all the files among which they were found."""
    files = dict[Path, None]()
    seen = set[Path]()
    for match in [path] if os.path.exists(path) else sorted(map(Path, glob.glob(str(path), recursive=True))):
        data, every = _in_folder(match) if match.is_dir() else ([match], [match])
        files |= dict.fromkeys(file for file in data if not _is_work(file, path))
        seen.update(every)
    return list(files), seen


def _log_above(files: Iterable[Path]) -> str | None:
    folders = {folder for file in files if unpack.suffix(file) == ".parquet" for folder in file.parents}
    for folder in sorted(folders):
        for log, kind in _LOGS.items():
            if glob.glob(os.path.join(glob.escape(str(folder)), log)):
                return f"{folder.name} is {kind} table, whose files may hold rows that were replaced or deleted"
    return None


def _note_on_passed_over(files: list[Path], seen: set[Path], reading: Reading) -> None:
    root = os.path.commonpath([file.parent for file in seen])
    suffixes = unpack.DATA_SUFFIXES - {".txt"}
    names = (os.path.relpath(file, root) for file in sorted(seen.difference(files)) if unpack.suffix(file) in suffixes)
    if shown := [name for name in names if not _UNNOTED.search(name)]:
        reading.notes.append(f"passed over {listed(shown)}, as no part of the data; to read one, give its path")


def has_data(pattern: str) -> bool:
    return bool(_matching(unpack.split_archive(pattern)[0])[0])


def data_files(pattern: str, reading: Reading) -> list[Path]:
    """The file of this name, the data files in the folder, or else the files that it matches as a pattern."""
    path = unpack.split_archive(pattern)[0]
    if os.path.exists(path) and not path.is_dir():
        return [path]
    files, seen = _matching(path)
    if files:
        _note_on_passed_over(files, seen, reading)
    if log := _log_above(files):
        if path.is_dir():
            raise FileError(f"{log}; export its current rows to Parquet")
        reading.notes.append(f"{log}, and all are read")
    return files
