"""Rebuild a design from any rows that carry it. `stored.py` has the format, and `declaration.py` writes it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints
from duckstrata._kernels.base.control import InputError, warn
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, numbered, split
from duckstrata._kernels.survey import stored
from duckstrata._kernels.survey.calibration import Calibration
from duckstrata._kernels.survey.lines import Lines
from duckstrata._kernels.survey.replicates import Replicates, scales
from duckstrata._kernels.survey.sample import LineScores, Sample
from duckstrata._kernels.survey.variance import Design, Strata, design_of

_MANY_ROWS = 30
"""So many rows do not all come from one implicate by chance."""


def refuse_beside(names: Sequence[str]) -> None:
    """Refuse these design arguments, which a call gives beside a declared design."""
    if names:
        raise InputError(f"the weight is a design, so {', '.join(names)} cannot be given too; give it to svy_design")


def _first_rows(codes: Ints) -> Ints:
    """The first row that has each code, from 0 on."""
    rows = np.empty(codes.max() + 1, int)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return rows


class Declared:
    """The design that the ``count`` rows of one group carry.

    ``units`` is the bytes of every row's unit, end to end, and ``facts`` has the facts of each block once.
    """

    def __init__(self, function: str, units: Any, facts: Sequence[bytes], count: int) -> None:
        self._function = function
        by_number = {each["block"]: each for each in map(stored.read, facts)}
        if len({stored.read(each)["declaration"]["fingerprint"] for each in facts}) > 1:
            raise InputError(
                "the rows come from several calls of svy_design; declare their union in one, with samples to tell "
                "them apart"
            )
        if not by_number:
            raise InputError(stored.UNKNOWN)
        self.declaration = next(iter(by_number.values()))["declaration"]
        kind = stored.unit_type(self.declaration["fields"])
        if len(units) != count * kind.itemsize:
            raise InputError(stored.UNKNOWN)
        self.units = units.view(kind)
        numbers, self._block = numbered(self.units["block"])
        if not by_number.keys() >= set(numbers.tolist()):
            raise InputError(stored.UNKNOWN)
        self._blocks = [by_number[number] for number in numbers.tolist()]
        self.samples = {block["sample"]["number"]: block["sample"] for block in self._blocks}
        """The facts of each sample that has a row here, by its number."""
        self.has_median = self._blocks[0]["median"] is not None

    def _by_row(self, by_block: list[int]) -> Ints:
        return np.array(by_block)[self._block]

    def _has(self, field: str) -> bool:
        return field in self.units.dtype.names

    @cached_property
    def implicate(self) -> Ints:
        return self._by_row([block["implicate"] for block in self._blocks])

    @cached_property
    def line(self) -> Ints:
        """The number of each row's median. Each implicate has medians of its own."""
        return self._by_row([block["line"] for block in self._blocks])

    @property
    def median(self) -> Floats:
        """Each row's declared median."""
        values = [block["median"]["value"] if block["median"] else np.nan for block in self._blocks]
        return np.array(values, np.float64)[self._block]

    @cached_property
    def repeats(self) -> Ints:
        """How often each row is here, as after a join."""
        places = numbered(self.units["row"])[1]
        return np.bincount(places)[places]

    @cached_property
    def is_whole(self) -> bool:
        """Whether no sample is only partly here."""
        declared = sum(sample["rows"] for sample in self.samples.values())
        return len(self.units) >= declared and len(numbered(self.units["row"])[0]) == declared

    @property
    def has_whole_lines(self) -> bool:
        """Whether every row that shares a median with one of these is here."""
        return self.is_whole and all(self.samples.keys() >= set(block["line_samples"]) for block in self._blocks)

    @cached_property
    def _sample_numbers(self) -> list[int]:
        """The samples that have a row here, or set the median of one."""
        setting = (number for block in self._blocks if block["median"] for number in block["median"]["samples"])
        return sorted({*self.samples, *setting})

    @cached_property
    def _sample(self) -> Ints:
        """Each row's place in `_sample_numbers`."""
        return self._by_row([self._sample_numbers.index(block["sample"]["number"]) for block in self._blocks])

    def design(self, order: Ints | None = None) -> Design:
        """The strata and PSUs of these rows.

        Given an ``order``, the design is for the rows in that order, which also numbers rows that are their own PSUs.
        """
        at = slice(None) if order is None else order
        units = self.units[at]
        psu = numbered(units["psu"])[1]
        if order is not None and not self.declaration["has_psu"]:
            psu = numbered(_first_rows(psu)[psu])[1]
        stratum = numbered(units["stratum"])[1]
        first = _first_rows(stratum)
        facts = [self.samples.get(number) for number in self._sample_numbers]
        strata = Strata(
            size=units["stratum_size"][first].astype(int),
            unsampled=units["unsampled"][first] if self._has("unsampled") else np.ones(len(first)),
            sample=self._sample[at][first],
            sample_size=np.array([own["psus"] if own else 1 for own in facts]),
            sample_lonely=np.array([own["lonely"] if own else 0.0 for own in facts]),
        )
        lonely_psu = self.declaration["lonely_psu"]
        # A declaration accepts a lonely PSU under 'error' only in a sample of one row, which has no variance to give.
        return Design(psu, stratum[_first_rows(psu)], strata, "average" if lonely_psu == "error" else lonely_psu)

    def plain_design(self, order: Ints) -> Design:
        """The design, for a function that can use only strata and PSUs."""
        if self.declaration["replicates"] or self.declaration["implicates"] > 1:
            part = "replicates" if self.declaration["replicates"] else "implicates (imputation)"
            raise InputError(f"it cannot use the design's {part}; use a svy_ function, or declare a design without")
        if self.declaration["is_calibrated"]:
            warn.get()(f"{self._function}: the design's calibration is left out, so errors are likely to be too large")
        return self.design(order)

    def replicate_lists(self, lists: Lists) -> Lists:
        """The rows' replicate weights, with zeros for a row whose multiplier is 0."""
        if not self._has("multiplier") or self.units["multiplier"].all():
            return lists
        return Lists(lists.values * np.repeat(self.units["multiplier"] > 0, lists.lengths), lists.offsets)

    def _replicates(self, weight: Floats, lists: Lists) -> Replicates:
        counts = {number: sample["replicates"] for number, sample in self.samples.items()}
        if (lists.lengths != self._by_row([block["sample"]["replicates"] for block in self._blocks])).any():
            raise InputError(stored.UNKNOWN)
        for median in (block["median"] for block in self._blocks if block["median"]):
            counts |= {int(number): len(values) for number, values in median["replicates"].items()}
        method = self.declaration["replicate_method"]
        scale = self.declaration["replicate_scale"]
        return Replicates(
            weights=lists.padded(max(counts.values())),
            full=weight,
            scales=[scales(counts[number], method, scale) for number in self._sample_numbers],
            center=self.declaration["replicate_center"],
            df=self.declaration["replicates"] - 1,
            sample=self._sample if len(counts) > 1 else None,
            multiplier=self.units["multiplier"] if self._has("multiplier") else None,
        )

    def _calibrations(self, weight: Floats) -> list[Calibration]:
        if not self.declaration["is_calibrated"]:
            return []
        if not self.is_whole:
            warn.get()(
                f"{self._function}: calibration needs the whole sample, so this error is without it, and is likely "
                "to be too large; keep all rows, and choose the subpopulation with domain"
            )
            return []
        codes = self.units["post_stratum"]
        x = self.units["calibration"] if self._has("calibration") else np.zeros((len(codes), 0))
        kinds, group = numbered(self._sample * self.declaration["implicates"] + self.implicate)
        groups = split(np.flatnonzero(codes >= 0), group, len(kinds))
        weight = weight / self.repeats  # the copies that a join made of a row share its weight
        return [Calibration(rows, weight[rows], codes[rows], x[rows]) for rows in groups if len(rows)]

    def sample(self, weight: Floats, replicates: Lists, domain: Labels) -> Sample:
        sampling = self._replicates(weight, replicates) if self.declaration["replicates"] else self.design()
        count = self.declaration["implicates"]
        if count > 1 and len(weight) >= _MANY_ROWS and len({block["implicate"] for block in self._blocks}) == 1:
            warn.get()(
                f"{self._function}: all rows come from one of the {count} implicates, and count as absent from the "
                "others; keep all implicates, or choose one before svy_design"
            )
        return Sample(
            weight,
            sampling,
            self.implicate,
            count,
            self._calibrations(weight),
            domain,
            is_whole=self.is_whole,
            has_psu=self.declaration["has_psu"],
        )

    def lines(self, sample: Sample, share: float) -> Lines:
        facts = {block["line"]: block["median"] for block in self._blocks if block["median"]}
        medians = {line: _StoredMedian(self, sample, line, own, self._sample_numbers) for line, own in facts.items()}
        return Lines(self.line, medians, share)


class _StoredScores(LineScores):
    """A declared line's scores on the rows at hand, and what the declaration worked out from all of them."""

    def __init__(self, declared: Declared, sample: Sample, line: int, facts: stored.MedianFacts) -> None:
        has_scores = "score" in declared.units.dtype.names
        scores = declared.units["score"] if has_scores else np.full(len(declared.units), np.nan)
        rows = np.flatnonzero((declared.line == line) & ~np.isnan(scores))
        super().__init__(sample, rows, scores[rows] / declared.repeats[rows])
        self._declared = declared
        self._line = line
        self._facts = facts
        self.is_all_here = has_scores and declared.is_whole and declared.samples.keys() >= set(facts["samples"])

    @cached_property
    def _terms(self) -> Floats:
        units = self._declared.units
        return np.where(units["medians"] == self._line, units["terms"], 0.0).sum(axis=1)

    def covariance(self, other: LineScores) -> float:
        assert isinstance(other, _StoredScores)
        return self._facts["covariances"].get(str(other._line), 0.0)

    def covariance_elsewhere(self, other: LineScores) -> float:
        assert isinstance(other, _StoredScores)
        total = 0.0
        for sample, covariances in self._facts["shared_covariances"].items():
            if int(sample) not in self._declared.samples:
                total += covariances.get(str(other._line), 0.0)
        return total


class _StoredMedian:
    """A `lines.Median` that was worked out when the design was declared. ``numbers`` lists the samples at hand."""

    def __init__(
        self, declared: Declared, sample: Sample, line: int, facts: stored.MedianFacts, numbers: list[int]
    ) -> None:
        self._declared = declared
        self._sample = sample
        self._line = line
        self._facts = facts
        self.value = facts["value"]
        self.is_heaped = facts["heap_ends"] is not None
        self.heap_ends = facts["heap_ends"] or []
        self.samples = [numbers.index(number) for number in facts["samples"]]

    @cached_property
    def replicates(self) -> Floats:
        sampling = self._sample.sampling
        assert isinstance(sampling, Replicates)
        found = np.full(sampling.count, self.value)
        for place, number in zip(self.samples, self._facts["samples"], strict=True):
            found[sampling.numbers[place]] = self._facts["replicates"][str(number)]
        return found

    @cached_property
    def scores(self) -> LineScores:
        return _StoredScores(self._declared, self._sample, self._line, self._facts)


def design_for(declared: Declared | None, stratum: Labels, psu: Labels, rows: Ints) -> Design:
    """The design of these rows, in this order, for a function that takes only ``stratum`` and ``psu``."""
    if declared is None:
        return design_of(stratum[rows], psu[rows], np.full(len(rows), np.nan), "refuse")
    refuse_beside([name for name, labels in (("stratum", stratum), ("psu", psu)) if not labels.missing().all()])
    return declared.plain_design(rows)
