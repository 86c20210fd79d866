"""Income classes: from a method's boundaries to the class table and Liao's index.

Class k is (lower bound, upper bound]. Incomes of zero or less take no part in the fit and form class 0.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, just_above, just_below, shares
from duckstrata._kernels.base.control import InputError, advise
from duckstrata._kernels.base.ordering import sort_by
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, sum_by
from duckstrata._kernels.classes import boundaries, change_points, optimal
from duckstrata._kernels.classes.boundaries import Boundaries, Distinct
from duckstrata._kernels.inequality.gini import dagum, describe_groups
from duckstrata._kernels.inequality.quantiles import quantile


class Method(NamedTuple):
    find: Callable[[list[Distinct], int, int], list[Boundaries]]
    max_classes: int


def _one_at_a_time(find: Callable[[Distinct, int, int], Boundaries], max_classes: int) -> Method:
    """A method for several samples, from a function that finds the boundaries of one."""
    return Method(lambda samples, *options: [find(sample, *options) for sample in samples], max_classes)


METHODS = {
    "iterative": Method(boundaries.iterative, 9),
    **{
        name: _one_at_a_time(partial(change_points.boundaries, method=name), cap)
        for name, cap in change_points.MAX_CLASSES.items()
    },
    "mixture": _one_at_a_time(boundaries.mixture, 6),
    "gini_optimal": _one_at_a_time(optimal.boundaries, 3),
}
RELATIVE = "relative"
DEFAULT_CUTS = (0.5, 0.75, 2.0)
_AT_THE_CAP = (
    "stratify stopped at its most classes. The default method splits them off the bottom one by one, so the upper ones "
    "mean little; for a poor, a middle and a rich class, use method := 'gini_optimal'"
)


class _Group(NamedTuple):
    """The rows that have a weight, sorted, and all of the incomes as they came."""

    income: Floats
    share: Floats
    line: float | None
    given: Floats

    @classmethod
    def of(cls, income: Floats, weight: Floats, line: float | None) -> "_Group":
        counted = weight > 0
        if not counted.any():
            return cls(income[:0], weight[:0], line, income)
        kept = slice(None) if counted.all() else counted  # a slice makes no copy
        ordered, share = sort_by(income[kept], shares(weight[kept]))
        return cls(ordered, share, line, income)


def _relative(group: _Group, cuts: Sequence[float]) -> Boundaries | None:
    """Boundaries at multiples of the median, which must be positive."""
    median = float(quantile(group.income, group.share, 0.5)) if len(group.income) else 0.0
    if not median > 0:
        return None
    return Boundaries.unfitted([cut * median for cut in cuts], "max_classes")


def _find(
    groups: list[_Group], method: str, max_classes: int | None, seed: int, cuts: list[float] | None
) -> list[Boundaries | None]:
    """Each group's boundaries, or None for a group that has no classes."""
    if method == RELATIVE:
        multiples: Sequence[float] = cuts or DEFAULT_CUTS
        if max_classes:
            multiples = multiples[: max_classes - 1]
        return [_relative(group, multiples) for group in groups]
    if cuts:
        raise InputError(f"cuts are for method := 'relative', and the method is {method!r}")
    results: list[Boundaries | None] = [None] * len(groups)
    samples = {}
    for place, group in enumerate(groups):
        first_positive = np.searchsorted(group.income, 0, side="right")
        if first_positive < len(group.income):
            samples[place] = Distinct.of(group.income[first_positive:], group.share[first_positive:])
        elif len(group.income):
            results[place] = Boundaries().stop("too_few")
    find, default_classes = METHODS[method]
    for place, found in zip(samples, find(list(samples.values()), max_classes or default_classes, seed), strict=True):
        results[place] = found
    return results


def _keep_below(found: Boundaries, line: float, method: str) -> None:
    """Drop the thresholds from the poverty line up, with their models. A mixture has one model for all of them."""
    kept = sum(bool(threshold < just_below(line)) for threshold in found.thresholds)
    steps = kept + 1 if method == "mixture" else kept
    del found.thresholds[kept:]
    del found.misclassification[kept:]
    del found.models[steps:]


def _bundled(describe: Callable[[_Group, Boundaries], Fields]) -> Callable[..., list[Fields | None]]:
    """A kernel for several groups, from what it says of one group and its boundaries below the line."""

    def kernel(bundle: list[Fields], **options: Any) -> list[Fields | None]:
        groups = [_Group.of(**columns) for columns in bundle]
        each = list(zip(groups, _find(groups, **options), strict=True))
        for group, found in each:
            if found and group.line is not None:
                _keep_below(found, group.line, options["method"])
            elif found and options["method"] == "iterative" and found.stop_reason == "max_classes":
                advise(_AT_THE_CAP)
        return [describe(group, found) if found else None for group, found in each]

    return kernel


def _classes(ordered: Floats, found: Boundaries, line: float | None) -> Ints:
    """Each sorted row's class. With a line, the rows that are not poor form one further class."""
    ends = np.searchsorted(ordered, just_above(np.array([0, *found.thresholds])), side="right")
    poor = len(ordered) if line is None else np.searchsorted(ordered, just_below(line), side="left")
    ends = np.minimum(ends, poor)
    return np.repeat(np.arange(len(ends) + 2), np.diff([0, *ends, poor, len(ordered)]))


@_bundled
def stratify(group: _Group, found: Boundaries) -> Fields:
    """A row for each class. With a line, the classes of the poor; their shares still refer to everyone."""
    income, share, line, _ = group
    classes = _classes(income, found, line)
    k = len(found.thresholds) + 2
    table = {
        "class": np.arange(k),
        "lower_bound": np.array([np.nan, 0, *found.thresholds]),
        "upper_bound": np.array([0, *found.thresholds, np.nan if line is None else line]),
        "misclassification": np.array([np.nan, *found.misclassification, np.nan]),
        **describe_groups(income, share, classes, k + 1),
    }
    first_class = 0 if income[0] <= 0 else 1
    last_class = k - 1 if income[-1] > 0 else 0
    shown = slice(first_class, last_class + 1)
    return {name: column[shown] for name, column in table.items()}


@_bundled
def stratification(group: _Group, found: Boundaries) -> Fields:
    """The thresholds, and Liao's (2006) index: the share of the Gini that lies between the classes."""
    income, share, line, _ = group
    classes = _classes(income, found, line)
    k = len(found.thresholds) + 1
    start, stop = np.searchsorted(classes, [1, k + 1])
    total = between = np.float64(np.nan)
    if start < stop:
        rows = (None, slice(start, stop))  # as a stack of one group
        parts = dagum(income[rows], Labels(classes[rows], np.arange(k + 1, dtype=object)), share[rows])
        total = parts["gini"][0]
        between = parts["between_groups"][0]
    return {
        "n_classes": k if income[-1] > 0 else 0,
        "thresholds": found.thresholds,
        "gini": total,
        "liao": between / total if total > 0 else np.nan,
        "n": len(income),
        "n_nonpositive": start,
        "stop_reason": found.stop_reason,
    }


@_bundled
def assign_classes(group: _Group, found: Boundaries) -> Fields:
    """Each row's class. Rows without a weight take no part in the fit, but get a class."""
    classes = np.searchsorted(just_above(np.array([0, *found.thresholds])), group.given)
    return {"class": classes if group.line is None else np.where(group.given < just_below(group.line), classes, np.nan)}


@_bundled
def class_models(group: _Group, found: Boundaries) -> Fields:
    """The fitted parameters. A method that fits no distribution has only its classes' shares of positive incomes."""
    if not found.is_fitted and group.income[-1] > 0:
        sizes = sum_by(_classes(group.income, found, group.line), group.share, len(found.thresholds) + 3)[1:]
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
    is_below_income = just_above(thresholds.values) < np.repeat(income, thresholds.lengths)
    return np.where(income > 0, 1 + thresholds.count(is_below_income), 0)
