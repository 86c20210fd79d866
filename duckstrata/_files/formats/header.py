"""Find the header among a sheet's first rows, below any titles, and name the columns."""

import re
from collections import Counter
from collections.abc import Sequence

from duckstrata._files.options import FileError, Reading, option
from duckstrata._files.typing.numbers import MISSING_MARKS, looks_numeric

Row = Sequence[str]
HEAD_ROWS = 200
TAIL_ROWS = 8
_YEAR = r"(19|20)\d\d"
_DATE = r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}"


def filled(row: Row) -> int:
    """The number of cells that are not blank."""
    return sum(bool(cell.strip()) for cell in row)


def usual_length(rows: Sequence[Row]) -> int:
    """The commonest number of cells. Among equals the last wins, since titles come first."""
    return Counter(len(row) for row in reversed(rows) if filled(row)).most_common(1)[0][0]


def _is_year(cell: str) -> bool:
    return bool(re.fullmatch(_YEAR, cell))


def _counts_from_one(cells: list[str]) -> bool:
    return cells == [str(number) for number in range(1, len(cells) + 1)]


def _has_number(row: Row) -> bool:
    return any(map(looks_numeric, row))


def is_header(row: Row) -> bool:
    """Whether a row may be a header. Years can be column names; other numbers cannot."""
    return all(_is_year(cell.strip(" ")) for cell in row if looks_numeric(cell))


def _columns(rows: Sequence[Row], place: int) -> list[tuple[str, list[str]]]:
    """Each cell of a row, with the values below it that are not missing."""
    later_rows = [[cell.strip(" ") for cell in row] for row in rows[place + 1 : place + 30]]
    columns = []
    for at, cell in enumerate(rows[place][:50]):
        below = [row[at] for row in later_rows if at < len(row) and row[at] not in MISSING_MARKS]
        columns.append((cell.strip(" "), below))
    return columns


def _names_numbers(rows: Sequence[Row], place: int) -> bool:
    """Whether a row has a word where the rows below it have numbers, which a row of data does not."""
    for cell, below in _columns(rows, place):
        is_word = cell not in MISSING_MARKS and not looks_numeric(cell)
        if is_word and 2 * sum(map(looks_numeric, below)) > len(below):
            return True
    return False


def _like_those_below(rows: Sequence[Row], place: int) -> str | None:
    """A cell that shows the row to be data, though it holds no number that a header could not."""
    if _names_numbers(rows, place):
        return None
    for cell, below in _columns(rows, place):
        has_their_form = any(all(re.fullmatch(form, value) for value in (cell, *below)) for form in (_YEAR, _DATE))
        is_missing_number = cell in MISSING_MARKS and len(cell) > 1 and all(map(looks_numeric, below))
        is_repeated_word = cell in below and not looks_numeric(cell)
        if cell and below and (has_their_form or is_missing_number or is_repeated_word):
            return cell
    return None


def _skips_numbers(rows: Sequence[Row]) -> bool:
    """Whether the first row is empty wherever the rest have numbers, as a row of data with missing values is.

    The first column does not count, since row numbers often have no heading.
    """
    cells = [cell for cell, below in _columns(rows, 0)[1:] if below and all(map(looks_numeric, below))]
    return bool(cells) and not any(cells) and not _names_numbers(rows, 0)


def _heads_columns(header: Row, data: Sequence[Row]) -> bool:
    """Whether the first row below the header holds years or column numbers, unlike the values under it."""
    if len(data) <= 2:
        return False
    columns = _columns(data, 0)
    cells = [cell for cell, _ in columns]
    numeric = [(cell, below) for cell, below in columns if looks_numeric(cell)]
    if len(numeric) > 2 and _counts_from_one(cells):
        return any(below and all(len(value) > 3 for value in below) for _, below in numeric)
    if len(numeric) < 2 or (cells[0] and filled(header) == len(header)):
        return False
    return all(_is_year(cell) and not any(map(_is_year, below)) for cell, below in numeric)


def _header_of_one_column(rows: Sequence[Row], places: list[int]) -> int:
    """The last word that follows an empty row and precedes the first number, or else the first row.

    ``places`` are those of the rows that are not empty.
    """
    first_number = next((index for index, place in enumerate(places) if _has_number(rows[place])), 0)
    words = [place for place in places[:first_number] if rows[place][0].strip() not in MISSING_MARKS]
    after_gap = [place for place in words if place > 0 and not filled(rows[place - 1])]
    return after_gap[-1] if after_gap else places[0]


def guess_header(rows: Sequence[Row]) -> int:
    """The place of the first row that is about as wide as the data, unless a better one follows before the data."""
    places = [place for place, row in enumerate(rows) if filled(row)]
    length = usual_length(rows)
    width = max(filled(rows[place]) for place in places if len(rows[place]) == length)
    if width == 1:
        return _header_of_one_column(rows, places)
    wide = [place for place in places if 2 * filled(rows[place]) > width]
    best = wide[0]
    for place in wide[1:10]:
        row = rows[place]
        current = rows[best]
        if _has_number(row):
            break
        # A text-only row is data, unless the one above it cannot be the header.
        is_fuller_after_gap = not filled(rows[place - 1]) and filled(row) > filled(current)
        current_is_title = len(current) not in (length, length - 1) or (not current[-1].strip() and row[-1].strip())
        has_numbers = any(_has_number(rows[later]) for later in wide if later > place)
        may_be_header = _names_numbers(rows, place) if has_numbers else len(current) != length or is_fuller_after_gap
        if may_be_header and (not is_header(current) or is_fuller_after_gap or current_is_title):
            best = place
    return best


def _locate(rows: Sequence[Row], reading: Reading) -> tuple[int, int]:
    """The place of the header, which is -1 if there is none, and that of the first row of data."""
    if not any(map(filled, rows)):
        raise FileError("it is empty")
    first = len(rows) if reading.first_row is None else reading.first_row - 1
    if first > len(rows):
        raise FileError(f"there is no row {reading.first_row} near its top to be the first")
    if reading.header_row is None and not any(map(filled, rows[:first])):
        raise FileError(f"there is no header above row {reading.first_row}; give {option('header_row', 0)}")
    place = guess_header(rows) if reading.header_row is None else reading.header_row - 1
    if place >= first and reading.first_row:
        place = guess_header(rows[:first])
    start = first if reading.first_row else place + 1
    if place >= len(rows):
        raise FileError(f"there is no row {reading.header_row} near its top to be the header")
    return place, start


def find_header(rows: Sequence[Row], reading: Reading) -> tuple[int, list[str]]:
    """How many rows precede the data, and the column names: trimmed, in lower case, and distinct."""
    place, start = _locate(rows, reading)
    header = list(rows[place]) if place >= 0 else []
    data = rows[start:]
    number = next((cell for cell in header if not is_header([cell])), None)
    if reading.header_row is None and (value := number or _like_those_below([header, *data], 0)):
        raise FileError(
            f"no header was found, since row {place + 1} holds {value!r}, as a row of data would; give "
            f"{option('header_row', place + 1)} if it is the header, or 0 if there is none"
        )
    if titles := sum(bool(filled(row)) for row in rows[: max(place, 0)]):
        noun = "title row" if titles == 1 else "title rows"
        reading.notes.append(f"passed over {titles} {noun} above the header")
    if reading.header_row is None and _skips_numbers([header, *data]):
        reading.notes.append(
            f"row {place + 1} is taken as the header, though it names no column of numbers; if it is data, give "
            f"{option('header_row', 0)}"
        )
    if place >= 0 and not reading.first_row and _heads_columns(header, data):
        reading.notes.append(
            f"row {start + 1} looks like more of the header, and is kept as data; if it is, give "
            f"{option('first_row', start + 2)}"
        )
    length = usual_length(data) if any(map(filled, data)) else len(header)
    if place >= 0 and length == len(header) + 1 and _has_row_numbers(data):
        header.insert(0, "")  # R leaves its row numbers without a heading
    elif place < 0 or not any(filled(row[len(header) :]) for row in data):
        header += [""] * (length - len(header))
    names = [" ".join(re.sub("[\ufeff\u200b]", "", cell).split()).lower() for cell in header]
    return start, reading.make_unique([name or f"column{number}" for number, name in enumerate(names)])


def _has_row_numbers(data: Sequence[Row]) -> bool:
    """Whether the first column counts the rows, and the last is not just the blank after a trailing separator."""
    first_column = [row[0] for row in data if filled(row)]
    return _counts_from_one(first_column) and any(row[-1].strip() for row in data if row)
