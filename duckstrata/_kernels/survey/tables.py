"""The results of the ``svy_`` functions: a row for each domain and each part of each statistic."""

import contextlib
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Fields
from duckstrata._kernels.base.control import InputError, check_table_size
from duckstrata._kernels.base.threads import each
from duckstrata._kernels.survey.contrasts import TEST_LEVEL, Comparison, widened
from duckstrata._kernels.survey.estimates import Cell, Estimate, Statistic
from duckstrata._kernels.survey.intervals import ImplicateEstimate, Pooled, describe, pool
from duckstrata._kernels.survey.sample import Sample
from duckstrata._kernels.survey.survey import Survey


def _table(sample: Sample, domains: list[int], labels: Fields, pooled: list[Pooled]) -> Fields:
    """The result's columns. ``pooled`` has, for each domain in turn, an estimate for each row of ``labels``."""
    count = len(next(iter(labels.values()), [None]))
    named = {
        name: np.tile(np.asarray(values, object if name == "measure" else None), len(domains))
        for name, values in labels.items()
    }
    numbers = {name: np.array([row[at] for row in pooled]) for at, name in enumerate(Pooled._fields)}
    return {"domain": np.repeat(sample.domain.names[domains], count), **named, **numbers}


def estimate(statistics: Sequence[Statistic], labels: Fields, with_deff: bool = False, **arguments: Any) -> Fields:
    """Each statistic in each domain. ``labels`` has the columns that tell one domain's rows apart."""
    survey = Survey(arguments)
    sample = survey.sample
    ranked = survey.ranked(statistics)
    check_table_size(len(sample.domains) * sum(s.parts or 1 for s in statistics), "ask for fewer points or domains")
    rows_in_a_domain = len(sample.implicates[0]) / max(len(sample.domains), 1)

    def described(domain: int, implicate: int) -> list[ImplicateEstimate]:
        df = int(sample.degrees_of_freedom[implicate][domain])
        cell = ranked.cell(implicate, domain)

        def describe_parts(parts: Iterable[Estimate]) -> list[ImplicateEstimate]:
            return [describe(sample, part, df, with_deff) for part in parts]

        return list(chain(*each(describe_parts, cell.estimates(statistics), rows_in_a_domain)))

    def pooled(domain: int) -> list[Pooled]:
        by_implicate = (described(domain, implicate) for implicate in range(len(sample.implicates)))
        return [pool(sample, list(alike)) for alike in zip(*by_implicate, strict=True)]

    found = each(pooled, sample.domains, survey.size / max(len(sample.domains), 1))
    return _table(sample, sample.domains, labels, list(chain(*found)))


def named_domain(sample: Sample, versus: str) -> int:
    """The code of the domain that ``versus`` names."""
    names = {sample.domain.names[code]: code for code in sample.domains}
    for name, code in list(names.items()):
        with contextlib.suppress(ValueError):
            if float(name) == float(versus):  # 2014 names the domain 2014.0
                return names.get(versus, code)
    if versus not in names:
        known = ", ".join(map(repr, list(names)[:12])) + (", ..." if len(names) > 12 else "")
        raise InputError(f"versus is {versus!r}, which is no domain; the domains are {known or 'all NULL'}")
    return names[versus]


def _majority_domain(survey: Survey, domains: list[int]) -> int | None:
    """The domain that has more than half of the rows but not all of them, if there is one."""
    labels = survey.sample.domain
    rows = np.bincount(labels.codes[survey.rows], minlength=len(labels.names))
    for domain in domains:
        if len(survey.rows) / 2 < rows[domain] < len(survey.rows):
            return domain
    return None


def compare(
    statistics: Sequence[Statistic], labels: Fields, versus: str | None, as_ratio: bool, **arguments: Any
) -> Fields:
    """Each statistic in each domain, against the domain ``versus``, a baseline income, or else the whole sample."""
    survey = Survey(dict(arguments))
    if versus is not None and survey.baseline is not None:
        raise InputError("give versus or baseline, not both: the reference is another domain, or another income")
    if versus is None and survey.baseline is None and not survey.sample.is_whole:
        raise InputError(
            "these rows are only a part of the sample, so they cannot be compared with the whole; keep all rows, and "
            "name the subpopulations with domain"
        )
    sample = survey.sample
    ranked = survey.ranked(statistics)
    before = None if survey.baseline is None else survey.ranked(statistics, income=survey.baseline)
    other = None if versus is None else named_domain(sample, versus)
    domains = [domain for domain in sample.domains if domain != other]
    # A domain that is most of the whole differs from it only by the rest, whose few rows then decide the test.
    is_against_whole = sample.interval == "adjusted" and before is None and other is None
    largest = _majority_domain(survey, domains) if is_against_whole else None
    comparisons = {domain: [Comparison(sample, as_ratio, before is not None) for _ in statistics] for domain in domains}
    against_rest = [Comparison(sample, False) for _ in statistics]

    def described(cell: Cell, df: int) -> list[tuple[Estimate, ImplicateEstimate]]:
        return [(own, describe(sample, own, df)) for own in chain(*cell.estimates(statistics))]

    for implicate, dfs in enumerate(sample.degrees_of_freedom):
        if before is None:
            references = described(ranked.cell(implicate, other), sample.sampling.df if other is None else dfs[other])
        for domain in domains:
            values = described(ranked.cell(implicate, domain), dfs[domain])
            if before is not None:
                references = described(before.cell(implicate, domain), dfs[domain])
            for comparison, value, reference in zip(comparisons[domain], values, references, strict=True):
                comparison.add(*value, *reference)
            if domain == largest:
                rest = described(ranked.rest(implicate, domain), sample.sampling.df)
                for comparison, value, reference in zip(against_rest, values, rest, strict=True):
                    comparison.add(*value, *reference)
    results = {domain: [comparison.result() for comparison in comparisons[domain]] for domain in domains}
    if largest is not None:
        results[largest] = [
            widened(own, rest.result(), sample.level, as_ratio)
            for own, rest in zip(results[largest], against_rest, strict=True)
        ]
    found = list(chain(*results.values()))
    table = _table(sample, domains, labels, [own.contrast for own in found])
    table |= {name: np.array([getattr(own, name) for own in found]) for name in ("value", "reference", "p_value")}
    if sample.interval == "adjusted" and sample.level != TEST_LEVEL:
        table["p_value"] = compare(statistics, labels, versus, as_ratio, **arguments | {"level": TEST_LEVEL})["p_value"]
    return table
