"""What the cells of a column show about its decimal mark.

1,5 can only have a decimal comma, and 1,200.50 only a point. 1.200 is ambiguous: it is 1.2 or 1200. And the point in
47.11 may be no decimal mark at all, if the column holds the codes of industries.

A shape is a cell's text with a 9 for every digit; see `cells`.
"""

import re
from typing import NamedTuple

import pyarrow.compute as pc

from duckstrata._files.typing.arrays import any_true
from duckstrata._files.typing.cells import Cells
from duckstrata._functions.likely_mistakes import LIKE_A_WEIGHT

_CODE_FORMS = (r"9{1,3}(\.99?)?", r"9999\.99?", r"99\.9999")
"""The shapes of a classification such as 47.11, and of months such as 2019.03 and 03.2019."""


class Evidence(NamedTuple):
    shapes_by_mark: dict[str, list[str]]
    """The shapes that only this decimal mark can explain. A mark without any is absent."""
    ambiguous_shapes: list[str]
    """The shapes whose value depends on the mark."""

    @property
    def marks(self) -> list[str]:
        """The marks that some cell proves, with the point first."""
        return [mark for mark in ".," if mark in self.shapes_by_mark]


def evidence_in(cells: Cells) -> Evidence:
    evidence = Evidence({}, [])
    for shape, notation in cells.number_shapes.items():
        decimals_by_mark = notation.decimals_by_mark
        if len(decimals_by_mark) == 1:
            (mark,) = decimals_by_mark
        elif decimals_by_mark["."] == decimals_by_mark[","]:  # such as 1200, which is the same under both
            continue
        elif (cells.starts_with_zero & cells.has_shape([shape])).any():
            # No number has a thousands separator after a leading zero, so 0.125 has decimals.
            mark = "." if decimals_by_mark["."] > decimals_by_mark[","] else ","
        else:
            evidence.ambiguous_shapes.append(shape)
            continue
        evidence.shapes_by_mark.setdefault(mark, []).append(shape)
    return evidence


def _numbers_members(cells: Cells) -> bool:
    """Whether 7.1 stands beside 7.10, with nothing like 7.05: the first and the tenth member of household 7."""
    two_digit_shapes = [shape for shape in cells.number_shapes if shape.endswith(".99")]
    two_digit_cells = cells.text.filter(cells.has_shape(two_digit_shapes))
    for searched in (two_digit_cells[:1000], two_digit_cells):  # the first cells usually settle it
        if any_true(pc.match_substring(searched, ".0")):
            return False
    ending_in_zero = two_digit_cells.filter(pc.ends_with(two_digit_cells, "0"))
    without_that_zero = pc.utf8_slice_codeunits(ending_in_zero, 0, -1)
    return len(without_that_zero) > 0 and any_true(pc.is_in(cells.text, without_that_zero))


def is_dotted_code(cells: Cells) -> bool:
    """Whether cells with a point are codes that would lose something as numbers, as 01.1 and 7.10 would."""
    shapes = cells.number_shapes
    all_have_point = all(re.fullmatch(r"9+\.99?", shape) for shape in shapes)
    some_end_in_one_digit = any(shape.endswith(".9") for shape in shapes)
    some_end_in_two_digits = any(shape.endswith(".99") for shape in shapes)
    if all_have_point and some_end_in_one_digit and some_end_in_two_digits:
        may_be_padded = [shape for shape in shapes if shape.startswith("99")]
        has_leading_zero = (cells.starts_with_zero & cells.has_shape(may_be_padded)).any()
        return bool(has_leading_zero) or _numbers_members(cells)
    all_like_01_1 = all(re.fullmatch(r"99\.99?", shape) for shape in shapes)
    return all_like_01_1 and bool(cells.starts_with_zero.any())


def point_may_be_part_of_code(name: str, cells: Cells) -> bool:
    """Whether the points in a column are too doubtful to settle the decimal mark of the file's other columns."""
    if is_dotted_code(cells):
        return True
    if re.match(LIKE_A_WEIGHT, name):
        return False
    return any(all(re.fullmatch(form, shape) for shape in cells.number_shapes) for form in _CODE_FORMS)
