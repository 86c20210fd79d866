"""Take data files out of gzip, bzip2 or xz compression and out of zip archives, within a limit on their size."""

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

from duckstrata._files.formats.detect import FORMAT_BY_SUFFIX, is_workbook
from duckstrata._files.options import FileError, failure_means_damage, listed

MOST_BYTES = 64 << 30
"""Nothing may unpack to more than 64 GB."""
MOST_RATIO = 200
ALWAYS_ALLOWED = 256 << 20
"""Beyond 256 MB, a file may unpack to at most `MOST_RATIO` times its size."""
DATA_SUFFIXES = {*FORMAT_BY_SUFFIX, ".zip"}
_OPENER_BY_START: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_COMPRESSION_SUFFIX = re.compile(r"(\.(gz|gzip|bz2|xz))+$", re.I)
_COMPANION_SUFFIXES = (".xml", ".sas7bcat")
"""A codebook and SAS's catalog of labels, which describe the data file of the same name."""
_NEVER_DATA = re.compile(r"(^|/)([._]|read.?me|licen[cs]e|codebook)", re.I)
_ABOUT_DATA = re.compile(r"variable|label|layout|dictionary|code|format|meta|citation|notes", re.I)
"""Words in the name of a .txt file that describes the data, even if it does so in a table."""


class PlainFile(NamedTuple):
    """A file that is ready for the reader of its format."""

    path: Path
    name: str
    """The file's name in messages."""
    origin: Path
    """Where it was before it was decompressed, which is where to look for a codebook."""
    partitions: dict[str, str]
    """The columns and values that its folders give, as in year=2019."""


def suffix(path: str | Path) -> str:
    """The extension in lower case, apart from any compression: .csv for survey.CSV.gz."""
    return Path(_COMPRESSION_SUFFIX.sub("", str(path)).lower()).suffix


def stem(path: str | Path) -> str:
    """The name without its extension or any compression: survey for survey.csv.gz."""
    return Path(_COMPRESSION_SUFFIX.sub("", str(path))).stem


def split_archive(pattern: str) -> tuple[Path, str | None]:
    """Split survey.zip/people.csv into the archive's absolute path and the member. Any other path has no member."""
    path = Path(os.path.expanduser(pattern)).absolute()
    for parent in path.parents:
        if parent.suffix.lower() == ".zip" and parent.is_file():
            return parent, path.relative_to(parent).as_posix()
    return path, None


def _starts_like_a_table(file: IO[bytes]) -> bool:
    """Whether a text file starts with rows of values, and not with prose. This closes the file."""
    with file:
        lines = file.read(1 << 16).splitlines()[:4]
    if len(lines) < 2:
        return False
    second_line_has_number = re.search(rb'(^|[\t;|,])"?-?[\d.]+"?([\t;|,]|$)', lines[1])
    if not second_line_has_number:
        return False
    for separator in b"\t;|,":
        counts = {line.count(separator) for line in lines}
        if len(counts) == 1 and 0 not in counts:
            return True
    return False


def data_among(names: list[str], open_file: Callable[[str], IO[bytes]]) -> list[str]:
    """Pick the data files from the names in a folder or an archive, leaving out the documentation."""
    not_data_suffixes = (*_COMPANION_SUFFIXES, ".pdf", ".html")
    candidates = [name for name in names if not _NEVER_DATA.search(name) and suffix(name) not in not_data_suffixes]
    of_known_format = [name for name in candidates if suffix(name) in DATA_SUFFIXES]
    if not of_known_format:
        return candidates
    if all(suffix(name) == ".txt" for name in of_known_format):
        return of_known_format

    def is_data(name: str) -> bool:
        if suffix(name) != ".txt":
            return True
        # Beside other formats, a .txt file is usually documentation.
        return not _ABOUT_DATA.search(stem(name)) and _starts_like_a_table(open_file(name))

    return [name for name in of_known_format if is_data(name)]


def check_size(size: int, packed_size: int, remedy: str = "if you trust it, unpack it yourself") -> None:
    """Refuse a file of ``packed_size`` bytes that expands to ``size``, if that could fill the disk or the memory."""
    limit = min(MOST_BYTES, max(ALWAYS_ALLOWED, MOST_RATIO * packed_size))
    if size > limit:
        raise FileError(
            f"it unpacks to more than the limit of {MOST_BYTES >> 30} GB, or of {MOST_RATIO} times its size; {remedy}"
        )


def _copy_within_limit(stream: Any, target: Path, packed_size: int) -> None:
    with stream, target.open("wb") as out:
        while block := stream.read(1 << 22):
            check_size(out.tell() + len(block), packed_size)
            out.write(block)


def _chosen_members(archive: zipfile.ZipFile, archive_name: str, choice: str | None) -> list[str]:
    """The members that the user chose by name or by pattern, or without a choice the archive's only data file."""
    files = [member.filename for member in archive.infolist() if not member.is_dir()]
    candidates = data_among(files, archive.open)
    if choice:
        named = [file for file in files if choice in (file, PurePosixPath(file).name)]
        if chosen := named or fnmatch.filter(candidates, choice):
            return chosen
        message = f"it has no member {choice!r}"
    elif len(candidates) == 1:
        return candidates
    elif candidates:
        message = "it has several data files"
    else:
        message = "it has no data file"
    if candidates:
        message += f": {listed(candidates, 20)}; choose one, or a pattern, as in {archive_name}/{candidates[0]}"
    raise FileError(message)


def _extract(archive: zipfile.ZipFile, member: str, scratch: Path, packed_size: int) -> Path:
    """Copy a member into a folder of its own, together with any codebook or catalog of the same name."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    companions = [
        name for name in archive.namelist() if stem(name) == stem(member) and suffix(name) in _COMPANION_SUFFIXES
    ]
    for name in [member, *companions]:
        _copy_within_limit(archive.open(name), folder / PurePosixPath(name).name, packed_size)
    return folder / PurePosixPath(member).name


def _decompressor(head: bytes) -> Callable[[Path], Any] | None:
    """The function that opens a file with these first bytes, or None if it is not compressed."""
    for start, opener in _OPENER_BY_START.items():
        if re.match(start, head):
            return opener
    return None


def _unpack(path: Path, scratch: Path, member: str | None, packed_size: int, depth: int) -> Iterator[PlainFile]:
    """Take off one layer of packing, and then those inside it. ``packed_size`` is that of the outermost file."""
    with path.open("rb") as file:
        head = file.read(10)
    decompressor = _decompressor(head)
    is_archive = head.startswith(_ZIP_STARTS) and not is_workbook(path)
    if depth > 3:
        raise FileError("it is packed more than three times over")
    if decompressor:
        inner_name = _COMPRESSION_SUFFIX.sub("", path.name) or "data"
        decompressed = Path(tempfile.mkdtemp(dir=scratch), inner_name)
        _copy_within_limit(decompressor(path), decompressed, packed_size)
        for plain in _unpack(decompressed, scratch, member, packed_size, depth + 1):
            if plain.path == decompressed:
                plain = plain._replace(name=path.name, origin=path)
            yield plain
    elif is_archive:
        with zipfile.ZipFile(path) as archive:
            chosen = _chosen_members(archive, path.name, member)
            check_size(sum(archive.getinfo(name).file_size for name in chosen), packed_size)
            for name in chosen:
                extracted = _extract(archive, name, scratch, packed_size)
                for plain in _unpack(extracted, scratch, None, packed_size, depth + 1):
                    yield plain._replace(partitions=_partitions(PurePosixPath(name).parts[:-1]))
    else:
        yield PlainFile(path, path.name, path, {})


def plain_files(path: Path, scratch: Path, member: str | None = None) -> Iterator[PlainFile]:
    """The plain files in a file, unpacked into the folder ``scratch``. One that is not packed stays where it is."""
    with failure_means_damage():
        yield from _unpack(path, scratch, member, path.stat().st_size, depth=0)


def _partitions(folders: tuple[str, ...]) -> dict[str, str]:
    """The column and value of each folder that is named as Hive names them, such as year=2019."""
    values = {}
    for folder in folders:
        if re.fullmatch(r"\w+=.*", folder):
            name, _, value = folder.partition("=")
            values[name.lower()] = unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
    return values


def plain_files_with_partitions(file: Path, pattern: str, scratch: Path) -> Iterator[PlainFile]:
    """The plain files in a file that matched ``pattern``, with the partitions of the folders above it.

    A folder that the pattern spells out is the same for all rows, and so gives no column.
    """
    pattern_path, member = split_archive(pattern)
    parts_spelt_out = len(pattern_path.parts)
    for position, (pattern_part, file_part) in enumerate(zip(pattern_path.parts, file.parts, strict=False)):
        if pattern_part != file_part:
            parts_spelt_out = position
            break
    outer_partitions = _partitions(file.parts[parts_spelt_out:-1])
    for plain in plain_files(file, scratch, member):
        yield plain._replace(partitions=outer_partitions | plain.partitions)
