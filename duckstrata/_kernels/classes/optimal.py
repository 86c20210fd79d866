"""The classes with the most inequality between them (Aghevli and Mehran 1981; Davies and Shorrocks 1989).

Classes are the corners of a polygon on the Lorenz curve, and the Gini index between them is twice its area. A cut's
best predecessor never moves down as the cut moves up, so each class costs n log n steps and not n squared.
"""

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints, cumulative, just_above, just_below
from duckstrata._kernels.base.control import checkpoint
from duckstrata._kernels.classes.boundaries import Boundaries, Distinct

EXACT_UP_TO = 8000
"""With more distinct incomes, the search is among this many cuts, and the optimum's condition does the rest."""
_TIE = 1e-14  # of equal areas the higher cut wins, whatever the rounding


def _extend(area: Floats, people: Floats, money: Floats, classes: int) -> tuple[Floats, Ints]:
    """The best area with one class more that ends at each cut, and the cut at which that last class starts.

    ``area`` is the best with so many ``classes``. The cuts are searched by halves, all halves at once: the ends from
    ``first`` to ``last`` have their best starts between ``low`` and ``high``.
    """
    best = np.full(len(area), -np.inf)
    start = np.zeros(len(area), int)
    first = np.array([classes + 1])
    last = np.array([len(area) - 1])
    low = np.array([classes])
    high = np.array([len(area) - 2])
    while len(first):
        checkpoint()
        end = (first + last) // 2
        sizes = np.minimum(high, end - 1) - low + 1
        offsets = np.cumsum(sizes) - sizes
        # Every pair of a start i and a middle end j.
        j = np.repeat(end, sizes)
        i = np.arange(len(j)) + np.repeat(low - offsets, sizes)
        areas = area[i] + people[i] * money[j] - people[j] * money[i]
        best[end] = np.maximum.reduceat(areas, offsets)
        chosen = np.maximum.reduceat(np.where(areas >= best[j] - _TIE, i, 0), offsets)
        start[end] = chosen
        halves = np.hstack([[first, end - 1, low, chosen], [end + 1, last, chosen, high]])
        first, last, low, high = halves[:, halves[0] <= halves[1]]
    return best, start


def _best_cuts(people: Floats, money: Floats, classes: int) -> Ints:
    """The corners of the polygon of largest area, as places among the cumulative people and money."""
    area = np.zeros(len(people))
    starts = []
    for count in range(1, classes):
        area, start = _extend(area, people, money, count)
        starts.append(start)
    cuts = [len(people) - 1]
    for start in reversed(starts):
        cuts.append(start[cuts[-1]])
    return np.array([0, *reversed(cuts)])


def _settle(cuts: Ints, values: Floats, people: Floats, money: Floats) -> None:
    """Move each cut to the pooled mean of the classes beside it, until none moves. No move loses area."""
    for _ in range(10_000):
        checkpoint()
        before = cuts.copy()
        for parity in (1, 2):
            at = np.arange(parity, len(cuts) - 1, 2)
            below, above = cuts[at - 1], cuts[at + 1]
            pooled = (money[above] - money[below]) / (people[above] - people[below])
            cuts[at] = np.clip(np.searchsorted(values, just_above(pooled), side="right"), below + 1, above - 1)
        if np.array_equal(cuts, before):
            return


def boundaries(sample: Distinct, max_classes: int, seed: int) -> Boundaries:
    """Each threshold is the pooled mean of the two classes beside it."""
    income = sample.income
    n = len(sample)
    classes = min(max_classes, len(sample))
    values = (income - income[0]) / (income[-1] - income[0] or 1)
    people = np.append(0, cumulative(sample.share))
    money = np.append(0, cumulative(values * sample.share))
    among = np.arange(n + 1)
    if n > EXACT_UP_TO:  # candidates that are evenly spread over the distinct incomes, the people and the money
        levels = np.linspace(0, 1, EXACT_UP_TO // 3)
        spread = [np.searchsorted(totals, levels * totals[-1]) for totals in (among, people, money)]
        among = np.unique(np.concatenate(spread))
    cuts = among[_best_cuts(people[among], money[among] / (money[-1] or 1), classes)]
    _settle(cuts, values, people, money)
    share = np.add.reduceat(sample.share, cuts[:-1])
    total = np.add.reduceat(income * sample.share, cuts[:-1])
    pooled = (total[:-1] + total[1:]) / (share[:-1] + share[1:])
    # Only rounding can put that mean outside the gap between the two classes.
    thresholds = np.fmax(np.fmin(pooled, just_below(just_below(income[cuts[1:-1]]))), income[cuts[1:-1] - 1])
    return Boundaries.unfitted(list(thresholds), "max_classes" if classes == max_classes else "too_few")
