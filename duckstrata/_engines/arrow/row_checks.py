"""Check the rows of a batch before a kernel sees them.

Every function refuses infinite values and negative weights. Any other check comes from the function's declaration.
"""

from typing import Any

import numpy as np

from duckstrata._functions.model import NEGATIVE_WEIGHT, Column, Function
from duckstrata._kernels.base.arrays import Bools, Floats, Ints, given
from duckstrata._kernels.base.control import InputError, rows_have, warn
from duckstrata._kernels.base.segments import Lists


def check_rows(function: Function, arguments: dict[str, Any], offsets: Ints) -> None:
    """Raise for the first fault in the rows of a batch. Group i has the rows ``offsets[i]:offsets[i + 1]``."""
    checks = list(function.checks)
    if function.checks_for:
        checks.extend(function.checks_for(arguments))
    for column in function.columns:
        if column.type in ("number", "numbers"):
            _check_finite(function, column, arguments[column.name], offsets)
        if column.name == "weight":
            checks.insert(0, NEGATIVE_WEIGHT)
            if column.drops_zero and not arguments["weight"].all():
                raise _volatile("weight")
    for check in checks:
        faulty = check.rows(arguments)
        if not check.warns:
            _refuse(faulty, offsets, check.fault, check.remedy)
        elif faulty.any():
            warn.get()(f"{function.name}: {check.fault}; {check.remedy}")


def _refuse(faulty: Bools, offsets: Ints, fault: str, remedy: str) -> None:
    """Raise if any row is faulty. The message counts the faulty rows of the first group that has any."""
    if not faulty.any():
        return
    group = np.searchsorted(offsets, faulty.argmax(), side="right") - 1
    count = int(faulty[offsets[group] : offsets[group + 1]].sum())
    where = " in one group" if len(offsets) > 2 else ""
    raise InputError(f"{rows_have(count)} {fault}{where}; {remedy}")


def _check_finite(function: Function, column: Column, data: Floats | Lists, offsets: Ints) -> None:
    """Refuse infinite values, and missing ones that the SQL engine should have filtered out."""
    values = data.values if isinstance(data, Lists) else data
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return
    infinite = np.isinf(values)
    if isinstance(data, Lists):
        infinite = data.count(infinite) > 0
    _refuse(infinite, offsets, f"an infinite value for {column.name}", "filter with isfinite(), or use NULL")
    # No value is infinite, so some are NaN.
    if column.drops_missing and function.kind == "aggregate":
        raise _volatile(column.name)


def _volatile(name: str) -> InputError:
    """The error for an argument such as ``random()``.

    An aggregate evaluates each argument once to filter the rows and once to collect them. So a row that arrives with a
    value that the filter drops shows that the two evaluations differed.
    """
    return InputError(f"{name} changes each time it is evaluated; compute it in a subquery first")


def group_value(column: Column, values: Floats) -> float | None:
    """The one value that a ``constant`` column has in a group; None if it was left out, or is NULL on every row."""
    if given(values) is None or np.isnan(values).all():
        return None
    different = int((values != np.nanmin(values)).sum())
    if different:
        raise InputError(
            f"{rows_have(different)} a {column.name} that differs from the rest of the group's; "
            f"give one {column.name} for each group, or add what it varies with to the grouping"
        )
    return float(values[0])
