"""Notice values in a column of numbers that are probably codes for "no answer", such as 9999999 or -9.

They stay, since nothing is dropped on a guess, and get a note.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from duckstrata._files.options import listed, option
from duckstrata._kernels.base.arrays import Floats

NO_ANSWER = re.compile(
    r"(?i)\b(n\.?i\.?u|n/?a|dk|iap|missing|unknown|refus\w*|inapplicable|nonresponse|(not|no) (in universe|appli\w+|"
    r"answer\w*|respon\w+|stated|reported|asked|available|known)|do(n.?t| not|es not) (know|apply)|keine "
    r"angabe|wei(ß|ss) nicht|"
    r"trifft nicht zu|no (sabe|contesta|aplica)|ne sait pas|sans "
    r"objet|nsp|verweiger\w+|skip(ped)?|suppressed|prefer not)\b"
)
"""Value labels that mean no answer, in English, German, Spanish and French."""
CENSORED = re.compile(r"(?i)(top|bottom).?cod|or (more|over|less|older)|and (over|above)|less than|under \d|\d\+")
"""Value labels that mark a top or bottom code, which is an answer."""
LARGE_CODE = 990
"""A labelled value beyond this, on either side of zero, is too large to be the number of a category."""
_MOST_NOTES = 3


def _usual_high_codes() -> Floats:
    """Runs of nines and their neighbours, such as 999, 9998 and 99999.99, and runs of sevens and of eights."""
    codes = []
    for power in range(3, 12):
        codes += [round(10.0**power - less, 2) for less in (1, 2, 3, 4, 0.1, 0.01, 0.02)]
    for digit in "78":
        codes += [float(digit * length) for length in range(5, 10)]
    return np.array(codes)


_HIGH_CODES = _usual_high_codes()
_LOW_CODE_SIZES = np.array([*_HIGH_CODES, 222222222, 333333333, 444444444, 555555555, 666666666])
"""The usual large negative codes, without their sign."""
_SMALL_NEGATIVE_CODES = -np.array([*range(1, 10), 66, 77, 88, 97, 98, 99.0])


class Suspicion(NamedTuple):
    column: str
    note: str


def code_text(code: Any) -> str:
    """A code as the user would type it: 99, and not 99.0."""
    return f"{code:.15g}" if isinstance(code, float) else str(code)


def _codes_at_top(values: Floats, top: float, usual_codes: Floats) -> list[float]:
    """The largest values, if all are usual codes and stand clear of the rest. The 999 of 1, 2, ..., 999 does not."""
    top_is_code = (np.abs(usual_codes - top) <= 1e-9 * top).any()
    if not top_is_code:
        return []
    threshold = top / 2 if top < 1000 else 0.95 * top
    near_top = np.unique(values[values > threshold])
    if np.isin(near_top.round(2), usual_codes).all():
        return near_top.tolist()
    return []


def _codes_by_value(values: Floats) -> list[float]:
    """The values that look like codes, at either end of a column."""
    top = float(values.max())
    bottom = float(values.min())
    codes = _codes_at_top(values, top, _HIGH_CODES)
    if bottom < -LARGE_CODE:
        codes += [-size for size in _codes_at_top(-values, -bottom, _LOW_CODE_SIZES)]
    if -100 < bottom < 0 and top >= 100:  # amounts, whose only negative values may be such as -1 and -9
        negatives = np.unique(values[values < 0])
        if np.isin(negatives, _SMALL_NEGATIVE_CODES).all():
            codes += negatives.tolist()
    return codes


def _codes_by_label(values: Floats, labels: dict[Any, str]) -> list[Any]:
    """The labelled values that look like codes, by what the label says or by where the value lies."""
    if not labels:
        return []
    highest_unlabelled = values[~np.isin(values, list(labels))].max(initial=-np.inf)
    codes = []
    for code, label in labels.items():
        # Such as 8 or 97, with a gap between it and the plain values.
        stands_clear = -np.inf < highest_unlabelled < code - 1 < LARGE_CODE and code % 10 > 5
        if NO_ANSWER.search(label) or code < 0 or stands_clear:
            codes.append(code)
    return codes


def _is_top_or_bottom_code(label: str) -> bool:
    return bool(CENSORED.search(label)) and not NO_ANSWER.search(label)


def find(name: str, values: Floats, labels: dict[Any, str]) -> Suspicion | None:
    """Look for suspect codes in one column. ``labels`` has the labels that say more than their own value."""
    if not len(values):
        return None
    candidates = _codes_by_value(values) + _codes_by_label(values, labels)
    suspects = sorted({float(code) for code in candidates if not _is_top_or_bottom_code(labels.get(code, ""))})
    # A large labelled value moves a mean whatever its label says, so it is always mentioned.
    large_labelled = [code for code in labels if abs(code) > LARGE_CODE]
    mentioned = sorted({*suspects, *large_labelled})
    if not mentioned:
        return None

    descriptions = []
    for code in mentioned:
        descriptions.append(f"{code_text(code)} ({labels[code]})" if code in labels else code_text(code))
    to_declare = ",".join(map(code_text, suspects or mentioned))
    remedy = option("missing", f"{name}={to_declare}")
    return Suspicion(name, f"{name} counts {listed(descriptions)} as a value; if that means no answer, give {remedy}")


def notes(suspicions: list[Suspicion]) -> list[str]:
    """The notes on the first few columns, and one more that names the rest."""
    lines = [suspicion.note for suspicion in suspicions[:_MOST_NOTES]]
    if other_columns := [suspicion.column for suspicion in suspicions[_MOST_NOTES:]]:
        lines.append(f"values that may mean no answer are also in {listed(other_columns)}")
    return lines
