"""From a delivered file to plain ones: compression and zip archives."""

import bz2
import fnmatch
import gzip
import lzma
import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

from duckstrata._files.formats.kinds import BY_SUFFIX, is_workbook
from duckstrata._files.options import FileError, decoding, listed

MOST_BYTES = 64 << 30
MOST_RATIO = 200
ALWAYS_ALLOWED = 256 << 20
DATA_SUFFIXES = {*BY_SUFFIX, ".zip"}
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_PACKED = re.compile(r"(\.(gz|gzip|bz2|xz))+$", re.I)
_BESIDE = (".xml", ".sas7bcat")
_NO_DATA = re.compile(r"(^|/)([._]|read.?me|licen[cs]e|codebook)", re.I)
_ABOUT_DATA = re.compile(r"variable|label|layout|dictionary|code|format|meta|citation|notes", re.I)


class Delivery(NamedTuple):
    """``origin`` is where to look for a codebook, and ``partitions`` has what its folders say, as in year=2019."""

    path: Path
    name: str
    origin: Path
    partitions: dict[str, str]


def suffix(path: str | Path) -> str:
    return Path(_PACKED.sub("", str(path)).lower()).suffix


def stem(path: str | Path) -> str:
    return Path(_PACKED.sub("", str(path))).stem


def split_archive(pattern: str) -> tuple[Path, str | None]:
    """The absolute path, and the member that it names, as survey.zip/people.csv does."""
    path = Path(os.path.expanduser(pattern)).absolute()
    archive = next((parent for parent in path.parents if parent.suffix.lower() == ".zip" and parent.is_file()), None)
    return (archive, path.relative_to(archive).as_posix()) if archive else (path, None)


def _is_table(file: IO[bytes]) -> bool:
    """Whether a text file starts with rows of values, and not with prose."""
    with file:
        lines = file.read(1 << 16).splitlines()[:4]
    is_regular = any(len(counts := {line.count(mark) for line in lines}) == 1 and 0 not in counts for mark in b"\t;|,")
    return len(lines) > 1 and is_regular and bool(re.search(rb'(^|[\t;|,])"?-?[\d.]+"?([\t;|,]|$)', lines[1]))


def data_among(names: list[str], opened: Callable[[str], IO[bytes]]) -> list[str]:
    found = [name for name in names if not _NO_DATA.search(name) and suffix(name) not in (*_BESIDE, ".pdf", ".html")]
    known = [name for name in found if suffix(name) in DATA_SUFFIXES]
    if all(suffix(name) == ".txt" for name in known):
        return known or found
    return [
        name
        for name in known
        if suffix(name) != ".txt" or (not _ABOUT_DATA.search(stem(name)) and _is_table(opened(name)))
    ]


def check_size(size: int, packed: int, remedy: str = "if you trust it, unpack it yourself") -> None:
    if size > min(MOST_BYTES, max(ALWAYS_ALLOWED, MOST_RATIO * packed)):
        raise FileError(
            f"it unpacks to more than the limit of {MOST_BYTES >> 30} GB, or of {MOST_RATIO} times its size; {remedy}"
        )


def _copy(stream: Any, target: Path, packed: int) -> Path:
    with stream, target.open("wb") as out:
        while block := stream.read(1 << 22):
            check_size(out.tell() + len(block), packed)
            out.write(block)
    return target


def _members(archive: zipfile.ZipFile, name: str, choice: str | None) -> list[str]:
    files = [member.filename for member in archive.infolist() if not member.is_dir()]
    candidates = data_among(files, archive.open)
    if choice:
        chosen = [f for f in files if choice in (f, PurePosixPath(f).name)] or fnmatch.filter(candidates, choice)
    else:
        chosen = candidates if len(candidates) == 1 else []
    if not chosen:
        fault = f"no member {choice!r}" if choice else "several data files" if candidates else "no data file"
        how = candidates and f": {listed(candidates, 20)}; choose one, or a pattern, as in {name}/{candidates[0]}"
        raise FileError(f"it has {fault}{how or ''}")
    return chosen


def unpacked(path: Path, scratch: Path, member: str | None = None) -> Iterator[Delivery]:
    """The plain files in this one. A plain file is read where it is."""
    with decoding():
        yield from _unpacked(path, scratch, member, path.stat().st_size, 0)


def _unpacked(path: Path, scratch: Path, member: str | None, packed: int, depth: int) -> Iterator[Delivery]:
    with path.open("rb") as file:
        head = file.read(10)
    opener = next((opener for magic, opener in _OPENERS.items() if re.match(magic, head)), None)
    is_archive = head.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(path)
    if depth > 3:
        raise FileError("it is packed more than three times over")
    if opener:
        plain = _copy(opener(path), Path(tempfile.mkdtemp(dir=scratch), _PACKED.sub("", path.name) or "data"), packed)
        for found in _unpacked(plain, scratch, member, packed, depth + 1):
            yield found._replace(name=path.name, origin=path) if found.path == plain else found
    elif is_archive:
        with zipfile.ZipFile(path) as archive:
            chosen = _members(archive, path.name, member)
            check_size(sum(archive.getinfo(name).file_size for name in chosen), packed)
            for name in chosen:
                folder = Path(tempfile.mkdtemp(dir=scratch))
                beside = [
                    other for other in archive.namelist() if stem(other) == stem(name) and suffix(other) in _BESIDE
                ]
                files = [
                    _copy(archive.open(each), folder / PurePosixPath(each).name, packed) for each in [name, *beside]
                ]
                for found in _unpacked(files[0], scratch, None, packed, depth + 1):
                    yield found._replace(partitions=partitions(PurePosixPath(name).parts[:-1]))
    else:
        yield Delivery(path, path.name, path, {})


def partitions(folders: tuple[str, ...]) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in folders if re.fullmatch(r"\w+=.*", folder))
    return {name.lower(): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for name, _, value in pairs}


def deliveries(file: Path, pattern: str, scratch: Path) -> Iterator[Delivery]:
    """Only the folders that the pattern leaves open say something about the rows."""
    whole, member = split_archive(pattern)
    fixed = next(
        (at for at, (a, b) in enumerate(zip(whole.parts, file.parts, strict=False)) if a != b), len(whole.parts)
    )
    for found in unpacked(file, scratch, member):
        yield found._replace(partitions=partitions(file.parts[fixed:-1]) | found.partitions)
