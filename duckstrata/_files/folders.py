"""Which files a folder or a pattern means."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from duckstrata._files import unpack
from duckstrata._files.formats.kinds import BY_SUFFIX
from duckstrata._files.options import FileError, listed

# What writers leave beside the data: Spark's unfinished tasks and its markers, a table's log, and Excel's locks.
_WORK = re.compile(r"_temporary|_SUCCESS|_(common_|spark_)?metadata|_delta_log|__MACOSX|~\$.*")
# These tables keep replaced and deleted rows among their files, and only their log says which are current.
_LOGS = {"_delta_log": "a Delta Lake", "metadata/[v0-9][0-9]*.metadata.json": "an Iceberg", ".hoodie": "a Hudi"}


class Found(NamedTuple):
    files: list[Path]
    notes: list[str]


def _in_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """Its data files, and all of its files."""
    every = [file for file in sorted(folder.rglob("*")) if file.is_file()]
    names = [file.relative_to(folder).as_posix() for file in every]
    return [folder / name for name in unpack.data_among(names, lambda name: (folder / name).open("rb"))], every


def _is_work(file: Path, pattern: Path) -> bool:
    """A name that the pattern spells out is wanted, whatever it is."""
    return any(_WORK.fullmatch(part) for part in file.parts if part not in pattern.parts)


def _log_above(files: Iterable[Path]) -> str | None:
    folders = {folder for file in files if unpack.suffix(file) == ".parquet" for folder in file.parents}
    for folder in sorted(folders):
        for log, kind in _LOGS.items():
            if glob.glob(os.path.join(glob.escape(str(folder)), log)):
                return f"{folder.name} is {kind} table, whose files may hold rows that were replaced or deleted"
    return None


def _passed_over(files: Iterable[Path], root: str) -> list[str]:
    names = (os.path.relpath(file, root) for file in files if unpack.suffix(file) in {*BY_SUFFIX, ".zip"} - {".txt"})
    shown = [name for name in names if not re.search(r"(^|[/\\])(\.[^./\\]|~\$|__MACOSX|_delta_log)", name)]
    return [f"passed over {listed(shown)}, as no part of the data; to read one, give its path"] if shown else []


def find(pattern: str) -> Found:
    """The file of this name, the data files in the folder, or else the files that it matches as a pattern."""
    path = unpack.split_archive(Path(os.path.expanduser(pattern)).absolute())[0]
    if os.path.exists(path) and not path.is_dir():
        return Found([path], [])
    files, seen = dict[Path, None](), set[Path]()
    for match in [path] if os.path.exists(path) else sorted(map(Path, glob.glob(str(path), recursive=True))):
        data, every = _in_folder(match) if match.is_dir() else ([match], [match])
        files |= dict.fromkeys(file for file in data if not _is_work(file, path))
        seen.update(every)
    if not files:
        return Found([], [])
    notes = _passed_over(sorted(seen - files.keys()), os.path.commonpath([file.parent for file in seen]))
    if log := _log_above(files):
        if path.is_dir():
            raise FileError(f"{log}; export its current rows to Parquet")
        notes.append(f"{log}, and all are read")
    return Found(list(files), notes)
