"""The results of the ``svy_`` functions: a row for each domain and each part of each statistic."""

import contextlib
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Fields
from duckstrata._kernels.base.control import InputError, check_table_size
from duckstrata._kernels.base.threads import each
from duckstrata._kernels.survey.estimates import Statistic, compared, contrast
from duckstrata._kernels.survey.intervals import Piece, Pooled, describe, pool
from duckstrata._kernels.survey.sample import Sample
from duckstrata._kernels.survey.survey import Survey


def _table(sample: Sample, domains: list[int], labels: Fields, pooled: list[Pooled]) -> Fields:
    count = len(next(iter(labels.values()), [None]))
    named = {
        name: np.tile(np.asarray(values, object if name == "measure" else float), len(domains))
        for name, values in labels.items()
    }
    numbers = {name: np.array([row[at] for row in pooled]) for at, name in enumerate(Pooled._fields)}
    return {"domain": np.repeat(sample.domain.names[domains], count), **named, **numbers}


def estimate(statistics: Sequence[Statistic], labels: Fields, with_deff: bool = False, **arguments: Any) -> Fields:
    """``labels`` has the columns that tell one domain's rows apart."""
    survey = Survey(arguments)
    sample, ranked = survey.sample, survey.ranked(statistics)
    check_table_size(len(sample.domains) * sum(s.parts or 1 for s in statistics), "ask for fewer points or domains")

    def described(domain: int, implicate: int) -> list[Piece]:
        df, cell = int(sample.degrees_of_freedom[implicate][domain]), ranked.cell(implicate, domain)
        found = each(
            lambda parts: [describe(sample, p, df, with_deff) for p in parts], cell.estimates(statistics), size
        )
        return list(chain(*found))

    def pooled(domain: int) -> list[Pooled]:
        pieces = (described(domain, implicate) for implicate in range(len(sample.implicates)))
        return [pool(sample, list(alike)) for alike in zip(*pieces, strict=True)]

    size = len(sample.implicates[0]) / max(len(sample.domains), 1)
    found = each(pooled, sample.domains, survey.size / max(len(sample.domains), 1))
    return _table(sample, sample.domains, labels, list(chain(*found)))


def _named(sample: Sample, versus: str) -> int:
    names = {sample.domain.names[code]: code for code in sample.domains}
    for name, code in list(names.items()):
        with contextlib.suppress(ValueError):
            if float(name) == float(versus):  # 2014 names the domain 2014.0
                return names.get(versus, code)
    if versus not in names:
        known = ", ".join(map(repr, list(names)[:12])) + ", ..." * (len(names) > 12)
        raise InputError(f"versus is {versus!r}, which is no domain; the domains are {known or 'all NULL'}")
    return names[versus]


def compare(
    statistics: Sequence[Statistic], labels: Fields, versus: str | None, as_ratio: bool, **arguments: Any
) -> Fields:
    from scipy.special import stdtr

    survey = Survey(arguments)
    if versus is not None and survey.baseline is not None:
        raise InputError("give versus or baseline, not both: the reference is another domain, or another income")
    if versus is None and survey.baseline is None and not survey.sample.is_whole:
        raise InputError(
            "these rows are only a part of the sample, so they cannot be compared with the whole; keep all rows, and "
            "name the subpopulations with domain"
        )
    sample, ranked = survey.sample, survey.ranked(statistics)
    before = None if survey.baseline is None else survey.ranked(statistics, income=survey.baseline)
    other = None if versus is None else _named(sample, versus)
    domains = [domain for domain in sample.domains if domain != other]
    pieces: list[list[Piece]] = [[] for _ in range(len(domains) * len(statistics))]
    sides = np.zeros((len(pieces), 2))
    for implicate, df in enumerate(sample.degrees_of_freedom):
        shared = [] if before else list(chain(*ranked.cell(implicate, other).estimates(statistics)))
        for place, domain in enumerate(domains):
            references = chain(*before.cell(implicate, domain).estimates(statistics)) if before else shared
            least = int(min(df[domain], sample.sampling.df if other is None else df[other]))
            pairs = zip(chain(*ranked.cell(implicate, domain).estimates(statistics)), references, strict=True)
            for row, (value, reference) in enumerate(pairs, place * len(statistics)):
                pieces[row].append(describe(sample, contrast(sample, value, reference, as_ratio), least))
                sides[row] += np.array([value.value, reference.value]) / len(sample.implicates)
    own, base = sides.T
    found = np.array([compared(a, b, as_ratio)[0] for a, b in sides])
    table = _table(sample, domains, labels, [pool(sample, *own) for own in zip(pieces, found, strict=True)])
    chance = 2 * stdtr(np.where(table["df"] > 0, table["df"], np.nan), -np.abs(found - as_ratio) / table["se"])
    return table | {"value": own, "reference": base, "p_value": chance}
