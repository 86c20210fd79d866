"""From a ``svy_`` function's arguments to its sample, its poverty lines, and the rows of each domain."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Fields, Floats, Ints, given
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.base.ordering import in_order
from duckstrata._kernels.base.subgroups import Labels, numbered, split
from duckstrata._kernels.base.threads import each
from duckstrata._kernels.survey import cautions
from duckstrata._kernels.survey.declared import Declared, refuse_beside
from duckstrata._kernels.survey.estimates import Cell, Statistic
from duckstrata._kernels.survey.lines import Lines, estimated_medians
from duckstrata._kernels.survey.replicates import Replicates
from duckstrata._kernels.survey.sample import Sample, weighted_rows
from duckstrata._kernels.survey.spelt_out import SpeltOut
from duckstrata._kernels.survey.variance import is_given


def _known(columns: Iterable[Any]) -> Any:
    """The rows that have every number."""
    known: Any = True
    for column in columns:
        if not isinstance(column, Labels):
            known = known & ~np.isnan(column)
    return known


class Survey:
    """One call's data. The design and the line's options are taken out of its arguments, leaving ``columns``."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self._declared: Declared | None = arguments.pop("declared", None)
        design = SpeltOut.taken_from(arguments)
        domain = arguments.pop("domain")
        level = arguments.pop("level")
        interval = arguments.pop("interval")
        self._share = arguments.pop("relative_line", None)
        line_by = arguments.pop("line_by", None)
        self._line_by = line_by.compact() if line_by and is_given(line_by.missing(), "line_by") else None
        self._line_from = given(arguments.pop("line_from", None))
        self.columns = {name: c for name, c in arguments.items() if isinstance(c, Labels) or given(c) is not None}
        replicates = self._declared.replicate_lists(design.replicates) if self._declared else design.replicates
        self._weighted = weighted_rows(design.weight, replicates)
        known = _known(self.columns.values())
        self.rows = np.flatnonzero(self._weighted & known)
        """The rows that have a weight, and every number."""
        self.size = len(design.weight) + len(replicates.values) / 10
        """About how much work it is, in rows."""
        if self._declared:
            refuse_beside(design.given())
            sample = self._declared.sample(design.weight, replicates, domain)
        else:
            sample = design.sample(domain, has_rows=len(self.rows) > 0)
            if isinstance(sample.sampling, Replicates):
                cautions.check_scale(sample.sampling)
        cautions.check_implicates(sample.implicates if sample.implicate_count > 1 else (), self._weighted & ~known)
        self.sample = replace(sample, level=level, interval=interval)
        self.baseline = self.columns.pop("baseline", None)
        if "line" in self.columns:
            if self._line_from is not None or self._line_by:
                raise InputError("line_by and line_from are for a relative_line; leave them out, or leave out line")
            self._share = None

    def _estimated_lines(self, income: Floats, ordered: Ints) -> Lines:
        """Relative lines from the medians of these rows, which must be the whole sample."""
        if not self.sample.is_whole or (self._declared and not self._line_by and not self._declared.has_whole_lines):
            raise InputError(
                "these rows are only a part of the sample, so their median is not the sample's; declare the line "
                "with line_from in svy_design, or keep all rows and choose the subpopulation with domain"
            )
        if self._declared and not self._line_by:
            codes = numbered(self._declared.line)[1]
            one_copy = replace(self.sample, implicate=np.zeros(len(codes), int), implicate_count=1)
            codes, medians = estimated_medians(one_copy, income, ordered, codes)
        else:
            groups = self._line_by.codes if self._line_by else np.zeros(len(income), int)
            codes, medians = estimated_medians(self.sample, income, ordered, groups)
        if isinstance(self.sample.sampling, Replicates):
            # Worked out now, on every thread. Later, one domain's thread would do it while the others waited.
            each(lambda median: median.replicates, medians, len(ordered) / max(len(medians), 1))
        return Lines(codes, dict(enumerate(medians)), self._share)

    @cached_property
    def _fixed_lines(self) -> Lines | None:
        """The lines that do not follow the income that is measured."""
        if self._line_from is not None:
            rows = np.flatnonzero(self._weighted & ~np.isnan(self._line_from))
            return self._estimated_lines(self._line_from, in_order(rows, self._line_from))
        if self._declared and self._declared.has_median and not self._line_by:
            return self._declared.lines(self.sample, self._share)
        return None

    def ranked(self, statistics: Sequence[Statistic], **replaced: Any) -> "Ranked":
        """The rows, sorted if these statistics need it, with their lines. ``replaced`` swaps a column for another."""
        columns = self.columns | replaced
        key = columns.get("ranked_by", next(iter(columns.values())))
        has_line = any(statistic.slope for statistic in statistics)
        is_linear = not has_line and all(statistic.nature in ("mean", "total") for statistic in statistics)
        ordered = self.rows if is_linear and self.sample.interval == "t" else in_order(self.rows, key)
        lines = None
        if has_line and self._share is not None:
            lines = self._fixed_lines or self._estimated_lines(key, ordered)
        return Ranked(self.sample, columns, ordered, lines)


class Ranked:
    """The usable rows of each domain in each implicate, in the order of the column that ranks them."""

    def __init__(self, sample: Sample, columns: Fields, ordered: Ints, lines: Lines | None) -> None:
        self._sample = sample
        self._columns = columns
        self._lines = lines
        self._whole = split(ordered, sample.implicate, sample.implicate_count)
        self._domains = [split(rows, sample.domain.codes, len(sample.domain.names)) for rows in self._whole]

    def rest(self, implicate: int, domain: int) -> Cell:
        """The rows outside a domain."""
        rows = self._whole[implicate]
        return Cell(self._sample, self._columns, rows[self._sample.domain.codes[rows] != domain], self._lines)

    def cell(self, implicate: int, domain: int | None, among: Bools | None = None) -> Cell:
        """One domain's data, or the whole sample's if ``domain`` is None. ``among`` flags the rows that may be used."""
        by_implicate = self._whole if domain is None else [own[domain] for own in self._domains]
        is_elsewhere = len(by_implicate) > 1 and any(self._sample.weight[rows].any() for rows in by_implicate)
        rows = by_implicate[implicate]
        if among is not None:
            rows = rows[among[rows]]
        return Cell(self._sample, self._columns, rows, self._lines, is_elsewhere)
