"""Income classes: from a method's boundaries to the class table and Liao's index.

Class k is (lower bound, upper bound]. Incomes of zero or less take no part in the fit and form class 0.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, just_above, just_below, shares
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.ordering import sort_by, sort_order
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, sum_by
from duckstrata._kernels.classes import boundaries, change_points, optimal
from duckstrata._kernels.classes.boundaries import Boundaries, Distinct
from duckstrata._kernels.inequality.gini import dagum, describe_groups
from duckstrata._kernels.inequality.quantiles import quantile


class Method(NamedTuple):
    find: Callable[[Distinct, int, int], Boundaries]
    max_classes: int


METHODS = {
    "iterative": Method(boundaries.iterative, 9),
    **{
        name: Method(partial(change_points.boundaries, method=name), cap)
        for name, cap in change_points.MAX_CLASSES.items()
    },
    "mixture": Method(boundaries.mixture, 6),
    "gini_optimal": Method(optimal.boundaries, 3),
}
RELATIVE, DEFAULT_CUTS = "relative", (0.5, 0.75, 2.0)


def _find(
    ordered: Floats,
    share: Floats,
    method: str,
    line: float | None,
    max_classes: int | None,
    seed: int,
    cuts: list[float] | None,
) -> Boundaries | None:
    """The boundaries, below the line if there is one. Relative ones need a positive median."""
    start, found = np.searchsorted(ordered, 0, side="right"), Boundaries().stop("too_few")
    if method == RELATIVE:
        if not (median := float(quantile(ordered, share, 0.5))) > 0:
            return None
        kept_cuts = (cuts or DEFAULT_CUTS)[: max_classes and max_classes - 1]
        found = Boundaries.unfitted([cut * median for cut in kept_cuts], "max_classes")
    elif cuts:
        raise InputError(f"cuts are for method := 'relative', and the method is {method!r}")
    elif start < len(ordered):
        find, default = METHODS[method]
        found = find(Distinct.of(ordered[start:], share[start:]), max_classes or default, seed)
    if line is not None:
        kept = sum(bool(threshold < just_below(line)) for threshold in found.thresholds)
        del found.thresholds[kept:], found.misclassification[kept:], found.models[kept + (method == "mixture") :]
    return found


def _classes(ordered: Floats, found: Boundaries, line: float | None) -> Ints:
    """Each sorted row's class. Those not poor are one class beyond."""
    ends = np.searchsorted(ordered, just_above(np.array([0, *found.thresholds])), side="right")
    poor = len(ordered) if line is None else np.searchsorted(ordered, just_below(line), side="left")
    ends = np.minimum(ends, poor)
    return np.repeat(np.arange(len(ends) + 2), np.diff([0, *ends, poor, len(ordered)]))


def stratify(income: Floats, weight: Floats, line: float | None, **options: Any) -> Fields | None:
    """A row for each class. With a line, the classes of the poor; their shares still refer to everyone."""
    income, share = sort_by(income, shares(weight))
    if not (found := _find(income, share, line=line, **options)):
        return None
    classes = _classes(income, found, line)
    k = len(found.thresholds) + 2
    table = {
        "class": np.arange(k),
        "lower_bound": np.array([np.nan, 0, *found.thresholds]),
        "upper_bound": np.array([0, *found.thresholds, np.nan if line is None else line]),
        "misclassification": np.array([np.nan, *found.misclassification, np.nan]),
        **describe_groups(income, share, classes, k + 1),
    }
    shown = slice(0 if income[0] <= 0 else 1, k if income[-1] > 0 else 1)
    return {name: column[shown] for name, column in table.items()}


def stratification(income: Floats, weight: Floats, line: float | None, **options: Any) -> Fields | None:
    """The thresholds, and Liao's (2006) index: the share of the Gini that lies between the classes."""
    income, share = sort_by(income, shares(weight))
    if not (found := _find(income, share, line=line, **options)):
        return None
    classes, k = _classes(income, found, line), len(found.thresholds) + 1
    start, stop = np.searchsorted(classes, [1, k + 1])
    total = between = np.float64(np.nan)
    if start < stop:
        rows = (None, slice(start, stop))
        parts = dagum(income[rows], Labels(classes[rows], np.arange(k + 1, dtype=object)), share[rows])
        total, between = parts["gini"][0], parts["between_groups"][0]
    return {
        "n_classes": k if income[-1] > 0 else 0,
        "thresholds": found.thresholds,
        "gini": total,
        "liao": between / total if total > 0 else np.nan,
        "n": len(income),
        "n_nonpositive": start,
        "stop_reason": found.stop_reason,
    }


def assign_classes(income: Floats, weight: Floats, line: float | None, **options: Any) -> Fields:
    """Rows without a weight take no part in the fit, but get a class."""
    order, ordered = sort_order(income)
    counted, classes = weight[order] > 0, np.full(len(income), np.nan)
    if counted.any() and (found := _find(ordered[counted], shares(weight[order][counted]), line=line, **options)):
        classes[order] = _classes(ordered, found, line)
        classes[classes > len(found.thresholds) + 1] = np.nan
    return {"class": classes}


def class_models(income: Floats, weight: Floats, line: float | None, **options: Any) -> Fields | None:
    """A method that fits no distribution has only its classes' shares of the positive incomes."""
    income, share = sort_by(income, shares(weight))
    if not (found := _find(income, share, line=line, **options)):
        return None
    if options["method"] in (RELATIVE, "gini_optimal") and income[-1] > 0:
        sizes = sum_by(_classes(income, found, line), share, len(found.thresholds) + 3)[1:]
        found.models = [[{"share": size} for size in shares(sizes)[:-1]]]
    rows = [
        (step, component, *parameter)
        for step, model in enumerate(found.models, 1)
        for component, parameters in enumerate(model, 1)
        for parameter in parameters.items()
    ]
    return {name: [row[at] for row in rows] for at, name in enumerate(("step", "component", "parameter", "value"))}


def class_of(income: Floats, thresholds: Lists) -> Ints:
    """0 for no positive income, otherwise 1 plus the number of thresholds below the income."""
    return (1 + thresholds.count(just_above(thresholds.values) < np.repeat(income, thresholds.lengths))) * (income > 0)
