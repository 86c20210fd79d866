"""Work out how a text file's bytes are encoded."""

import codecs
import re
import shutil
import unicodedata
from pathlib import Path

from duckstrata._files.options import FileError, Reading, option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_USUAL = "cp1252"
_OTHERS = ("cp1250", "cp1251", "cp1253", "mac_roman", "cp850")
_SYMBOLS = "€£¥§°±µ²³«»·½–—‘’‚“”„…\xa0"  # noqa: RUF001
_SYMBOL_AS_LETTER = re.compile(r"[^\W\d][£¥§°±²³½\u201a„…]+[^\W\d]|[£¥][^\W\d]{2}")
HEAD_BYTES = 1 << 20


def unicode_encoding(path: Path, reading: Reading) -> str:
    """The encoding that was given or that the start of the file shows; UTF-8 if neither."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if reading.encoding:
        try:
            return codecs.lookup(reading.encoding).name
        except LookupError:
            raise FileError(f"there is no encoding {reading.encoding!r}; examples are cp1252 and utf-16") from None
    # In UTF-16, every other byte of Latin text is zero.
    if head.count(0) > len(head) / 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if 0 in head:
        raise FileError("it is not a text file, nor of any format that is known here")
    return "utf-8"


def _plausible(text: str) -> bool:
    """Whether the words with non-ASCII characters look like words."""
    if _SYMBOL_AS_LETTER.search(text):
        return False
    if any(char in "ƒˆˇ" or not (char.isascii() or char.isalpha() or char in _SYMBOLS) for char in set(text)):
        return False
    for word in set(re.findall(r"[^\W\d_]+", text)):
        if word.isascii():
            continue
        scripts = {unicodedata.name(char, "").partition(" ")[0] for char in word if char.isalpha()}
        capital_inside = not word.isupper() and any(c.isupper() and not c.isascii() for c in word[1:])
        if len(scripts) > 1 or capital_inside or (scripts == {"LATIN"} and re.search(r"[^\x00-\x7f]{4}", word)):
            return False
    return True


def legacy_encoding(path: Path, reading: Reading) -> str:
    """A non-UTF-8 file's code page: Windows Western if that gives words, or else the only one that does."""
    words: set[bytes] = set()
    with path.open("rb") as file:
        while (lines := file.readlines(HEAD_BYTES)) and len(words) < 5000:
            for line in lines:
                if not line.isascii():
                    words.update(word for word in re.split(rb"[\s,;]+", line) if not word.isascii())
    sample = b" ".join(sorted(words))
    if re.search(rb"[\xc2\xc3][\x80-\xbf]", sample) and any(_decodes(word, "utf-8") for word in words):
        raise FileError(
            f"it mixes UTF-8 with another encoding; save it again as UTF-8, or give {option('encoding', _USUAL)}"
        )
    readings = dict[str, str]()  # each distinct plausible text, with the first code page that gives it
    for name in (_USUAL, *_OTHERS):
        if _decodes(sample, name) and _plausible(text := sample.decode(name)):
            readings.setdefault(text, name)
    names = list(readings.values())
    if _USUAL not in names and len(names) != 1:
        examples = " or ".join(f"{text.split()[0]!r} in {name}" for text, name in readings.items())
        if examples:
            examples = f" ({examples})"
        remedy = option("encoding", names[0] if names else _USUAL)
        raise FileError(f"it is not UTF-8, and its encoding is unclear{examples}; give it, as in {remedy}")
    example = sample.decode(names[0]).split()[0]
    reading.notes.append(f"read as {names[0]}, which gives {example!r}; --encoding overrides that")
    return names[0]


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _copy_as_utf8(path: Path, target: Path, encoding: str) -> None:
    try:
        with path.open(encoding=encoding) as source, target.open("w", encoding="utf-8", newline="\n") as out:
            shutil.copyfileobj(source, out, HEAD_BYTES)
    except UnicodeError as error:
        raise FileError(f"it is not valid {encoding} ({error}); give its {option('encoding')}") from None


def rewrite(path: Path, target: Path, reading: Reading) -> None:
    """Copy a file as UTF-8 with plain newlines and no byte-order mark."""
    encoding = unicode_encoding(path, reading)
    is_assumed = encoding == "utf-8" and not reading.encoding
    try:
        _copy_as_utf8(path, target, encoding)
    except FileError:
        if not is_assumed:
            raise
        _copy_as_utf8(path, target, legacy_encoding(path, reading))
