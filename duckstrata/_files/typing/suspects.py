"""Values that are probably codes for "no answer". They stay, since nothing is dropped on a guess, and get a note."""

import re
from typing import Any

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
CENSORED = re.compile(r"(?i)(top|bottom).?cod|or (more|over|less|older)|and (over|above)|less than|under \d|\d\+")
_HIGH = np.array(
    [round(10.0**k - less, 2) for k in range(3, 12) for less in (1, 2, 3, 4, 0.1, 0.01, 0.02)]
    + [float(digit * k) for digit in "78" for k in range(5, 10)]
)
_LOW = -np.array([*_HIGH, *(float(digit * 9) for digit in "23456")])
_SMALL = -np.array([*range(1, 10), 66, 77, 88, 97, 98, 99.0])
_MOST_NOTES = 3


def _beyond(values: Floats, top: float, codes: Floats) -> list[float]:
    """The codes at the top of a column, if they stand clear of its other values, as the last of a row of numbers does
    not."""
    if not (np.abs(codes - top) <= 1e-9 * top).any():
        return []
    near = np.unique(values[values > top / 2 if top < 1000 else values > 0.95 * top])
    return near.tolist() if np.isin(near.round(2), codes).all() else []


def shown(code: Any) -> str:
    return f"{code:.15g}" if isinstance(code, float) else str(code)


def note(name: str, values: Floats, labels: dict[Any, str]) -> str | None:
    """``labels`` has those of the values that are labelled and are no plain quantities."""
    if not len(values):
        return None
    top = float(values.max())
    bottom = float(values.min())
    codes = _beyond(values, top, _HIGH) + [
        -code for code in (_beyond(-values, -bottom, -_LOW) if bottom < -990 else ())
    ]
    if -100 < bottom < 0 and top >= 100 and np.isin(negative := np.unique(values[values < 0]), _SMALL).all():
        codes += negative.tolist()
    codes += [code for code, label in labels.items() if NO_ANSWER.search(label) or code < 0]
    if labels:  # those such as 8 and 97 that stand clear above the plain values
        highest = values[~np.isin(values, list(labels))].max(initial=-np.inf)
        codes += [code for code in labels if -np.inf < highest < code - 1 < 990 and code % 10 > 5]
    codes = sorted(
        {
            float(code)
            for code in codes
            if NO_ANSWER.search(labels.get(code, "")) or not CENSORED.search(labels.get(code, ""))
        }
    )
    kept = sorted({*codes, *(code for code in labels if abs(code) > 990)})
    if not kept:
        return None
    described = listed(shown(code) + (f" ({labels[code]})" if code in labels else "") for code in kept)
    remedy = option("missing", f"{name}={','.join(map(shown, codes or kept))}")
    return f"{name} counts {described} as a value; if that means no answer, give {remedy}"


def few(notes: list[str | None]) -> list[str]:
    found = list(filter(None, notes))
    rest = [note.partition(" counts ")[0] for note in found[_MOST_NOTES:]]
    return found[:_MOST_NOTES] + ([f"values that may mean no answer are also in {listed(rest)}"] if rest else [])
