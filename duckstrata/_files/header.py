"""Find the header among a sheet's first rows, below any titles, and name the columns."""

import re
from collections import Counter
from collections.abc import Sequence

from duckstrata._files.numbers import EXACT, MISSING_MARKS, looks_numeric
from duckstrata._files.options import FileError, Reading, option
from duckstrata._files.text import unique_names

Row = Sequence[str]


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def usual_length(rows: Sequence[Row]) -> int:
    """The commonest number of cells. Among equals the last wins, since titles come first."""
    return Counter(len(row) for row in reversed(rows) if filled(row)).most_common(1)[0][0]


def _has_number(row: Row) -> bool:
    return any(map(looks_numeric, row))


def is_header(row: Row) -> bool:
    """Years can be column names; other numbers cannot."""
    return all(re.fullmatch(r"(19|20)\d\d", cell.strip(EXACT + " ")) for cell in row if looks_numeric(cell))


def guess_header(rows: Sequence[Row]) -> int:
    """The first row that is about as wide as the data, unless a better one follows before the data start."""
    places = [place for place, row in enumerate(rows) if filled(row)]
    length = usual_length(rows)
    width = max(filled(rows[place]) for place in places if len(rows[place]) == length)
    if width == 1:
        first_number = next((i for i, place in enumerate(places) if _has_number(rows[place])), 0)
        names = [place for place in places[:first_number] if rows[place][0].strip() not in MISSING_MARKS]
        after_gap = [place for place in names if place and not filled(rows[place - 1])]
        return (after_gap or places)[-1 if after_gap else 0]
    wide = [place for place in places if 2 * filled(rows[place]) > width]
    best = wide[0]
    for place in wide[1:10]:
        row, current = rows[place], rows[best]
        if _has_number(row):
            break
        # A text-only row is data, unless the one above it cannot be the header.
        fuller = not filled(rows[place - 1]) and filled(row) > filled(current)
        if (
            _has_number(current)
            or len(current) not in (length, length - 1)
            or fuller
            or (not current[-1].strip() and row[-1].strip())
        ):
            best = place
    return best


def find_header(rows: Sequence[Row], reading: Reading) -> tuple[int, list[str]]:
    """How many rows precede the data, and the column names: trimmed, in lower case, and distinct."""
    if not any(map(filled, rows)):
        raise FileError("it is empty")
    place = guess_header(rows) if reading.header_row is None else reading.header_row - 1
    if place >= len(rows):
        raise FileError(f"there is no row {reading.header_row} near its top to be the header")
    header, data = list(rows[place]) if place >= 0 else [], rows[place + 1 :]
    if reading.header_row is None and not is_header(header):
        value = next(cell for cell in header if not is_header([cell])).strip(EXACT)
        raise FileError(
            f"no header was found, since row {place + 1} holds the number {value!r}; give "
            f"{option('header_row', place + 1)} if it is the header, or 0 if there is none"
        )
    if titles := sum(bool(filled(row)) for row in rows[: max(place, 0)]):
        reading.notes.append(f"passed over {titles} title row{'s' * (titles > 1)} above the header")
    length = usual_length(data) if any(map(filled, data)) else len(header)
    if place >= 0 and length == len(header) + 1 and _numbered(data):
        header.insert(0, "")  # R leaves its row numbers without a heading
    elif place < 0 or not any(filled(row[len(header) :]) for row in data):
        header += [""] * (length - len(header))
    names = [" ".join(re.sub("[\ufeff\u200b" + EXACT + "]", "", cell).split()).lower() for cell in header]
    return place + 1, unique_names([name or f"column{number}" for number, name in enumerate(names)])


def _numbered(data: Sequence[Row]) -> bool:
    labels = [row[0] for row in data if filled(row)]
    return labels == [str(number) for number in range(1, len(labels) + 1)] and any(
        row[-1].strip() for row in data if row
    )
