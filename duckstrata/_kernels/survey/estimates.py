"""Any index with its design-based standard error, for each domain of one sample."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import OMITTED, Bools, Fields, Floats, Ints, dot, positive, shares
from duckstrata._kernels.base.control import InputError, checkpoint
from duckstrata._kernels.base.ordering import sort_order
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, offsets_of, side_by_side
from duckstrata._kernels.poverty import measures as poverty
from duckstrata._kernels.survey import influence
from duckstrata._kernels.survey.variance import Design, Replicates


@dataclass(frozen=True)
class Statistic:
    """An index, bound to its options. ``slope`` is a poverty measure's derivative in the line."""

    estimate: Callable[..., Floats]
    influence: Callable[..., Floats]
    slope: Callable[..., Floats] | None = None


def weighted_rows(weight: Floats, replicates: Lists) -> Bools:
    """The rows that count in the estimate, or in one of its replicates."""
    counted = weight > 0
    if len(replicates.values) and not counted.all():
        counted |= replicates.count(replicates.values != 0) > 0
    return counted


def _sampling(
    stratum: Labels,
    psu: Labels,
    fpc: Floats,
    lonely_psu: str,
    replicates: Lists,
    replicate_method: str,
    replicate_scale: float | None,
) -> Design | Replicates:
    if not len(replicates.values):
        if replicate_scale is not None or replicate_method != "sdr":
            raise InputError("replicate_method and replicate_scale need replicates, as in replicates := [rep1, rep2]")
        return Design(stratum, psu, fpc, lonely_psu)
    if not (stratum.missing().all() and psu.missing().all() and np.isnan(fpc).all()):
        raise InputError("replicates already hold the design; give either replicates, or stratum, psu and fpc")
    return Replicates(replicates, replicate_method, replicate_scale)


def _scores(values: Floats, share: Floats) -> Floats:
    """Each row's weight times its centred influence: the estimate's error is about their sum."""
    return share * (values - dot(values, share))


class _RelativeLine:
    """A share of the whole sample's median, with what the variance needs to know about its error."""

    def __init__(self, income: Floats, weight: Floats, rows: Ints, part: float, sampling: Design | Replicates) -> None:
        income, share = income[rows], shares(weight[rows])
        self.value = positive(poverty.poverty_line(income, share, part))
        if isinstance(sampling, Replicates):
            self.replicates = positive(sampling.estimates(rows, lambda w, _: poverty.poverty_line(income, w, part)))
        else:
            kept = share > 0
            scores = _scores(influence.poverty_line(income[kept], share[kept], part), share[kept]) / self.value
            self.inflation = sampling.inflation(rows[kept])
            self.variance = sampling.variance(rows[kept], scores)
            self.covariance = sampling.covariance_terms(rows[kept], scores)


def linearised(
    statistic: Statistic, data: Fields, weight: Floats, rows: Ints, design: Design, line: _RelativeLine | None = None
) -> float:
    share = shares(weight)
    scores = _scores(statistic.influence(**data, weight=share), share) * np.sqrt(design.inflation(rows))
    if line is None or statistic.slope is None:
        size = np.abs(scores).max() or 1.0  # so that squares of huge or tiny incomes stay in range
        return float(size * np.sqrt(design.variance(rows, scores / size)))
    slope = statistic.slope(**data, weight=share) * line.value * np.sqrt(line.inflation)
    variance = design.variance(rows, scores)
    if line.variance > 0:
        variance += float(2 * slope * dot(scores, line.covariance[rows]) + slope**2 * line.variance)
    return float(np.sqrt(np.maximum(variance, 0)))


def _replicated(
    statistic: Statistic, data: Fields, value: float, rows: Ints, replicates: Replicates, line: _RelativeLine | None
) -> float:
    def under(stack: Floats, chosen: slice) -> Floats:
        if line is None:
            return statistic.estimate(**data, weight=stack)
        lines = line.replicates[chosen]
        return statistic.estimate(**data | {"line": lines[:, None]}, weight=stack) + 0 * lines

    return replicates.standard_error(replicates.estimates(rows, under), value)


def _in_natural_order(domain: Labels) -> list[int]:
    """The codes of the domains, by number if all of them are numbers and otherwise by name."""
    codes = [code for code, name in enumerate(domain.names) if name is not None]
    try:
        return sorted(codes, key=lambda code: float(domain.names[code]))
    except ValueError:
        return codes


def estimate(
    statistic: Statistic,
    columns: dict[str, Floats],
    weight: Floats,
    domain: Labels,
    level: float,
    relative_line: float | None = None,
    **design: Any,
) -> Fields:
    """A row for each domain. Rows are sorted once, and each domain then costs only its own rows."""
    from scipy.special import stdtrit

    if "line" in columns and (columns["line"][0] == OMITTED) == (relative_line is None):
        fault = "give line or relative_line, not both" if relative_line else "line or relative_line is required"
        raise InputError(
            f"{fault}: write line := 12000 for a known line, or relative_line := 0.6 for 60% of the median"
        )
    if relative_line is not None:
        columns = {"income": columns["income"]}
    rows = np.flatnonzero(weighted_rows(weight, design["replicates"]) & ~np.isnan(list(columns.values())).any(axis=0))
    if len(weight) == 1 or not len(rows):  # no variance is to be had, and one such group must not stop the query
        design["lonely_psu"] = "average"
    sampling, domain = _sampling(**design), domain.compact()
    line, offsets = None, offsets_of(domain.codes[rows], len(domain.names))
    if len(rows):
        rows = rows[sort_order(columns.get("ranked_by", next(iter(columns.values())))[rows])[0]]
        if relative_line is not None:
            line = _RelativeLine(columns["income"], weight, rows, relative_line, sampling)
        rows = rows[side_by_side(domain.codes[rows])]

    codes = _in_natural_order(domain)
    values, errors, counts = np.full(len(codes), np.nan), np.full(len(codes), np.nan), np.zeros(len(codes), int)
    for place, code in enumerate(codes):
        checkpoint()
        at = rows[offsets[code] : offsets[code + 1]]
        own = weight[at]
        counts[place] = np.count_nonzero(own)
        if not counts[place] or (line and np.isnan(line.value)):
            continue
        data = {name: column[at] for name, column in columns.items()} | ({"line": line.value} if line else {})
        values[place] = statistic.estimate(**data, weight=own)
        if np.isnan(values[place]) or sampling.hides_variance(at, own):
            continue
        if isinstance(sampling, Replicates):
            errors[place] = _replicated(statistic, data, values[place], at, sampling, line)
        else:
            errors[place] = linearised(statistic, data, own, at, sampling, line)
    errors[np.isinf(errors)] = np.nan
    df = sampling.degrees_of_freedom(domain)[codes]
    margin = errors * stdtrit(positive(df.astype(float)), (1 + level) / 2)
    return {
        "domain": domain.names[codes],
        "estimate": values,
        "se": errors,
        "ci_low": values - margin,
        "ci_high": values + margin,
        "df": df,
        "n": counts,
    }
