"""Declare a design: give each row what the other rows would have told it, so that any part can stand for a domain.

`stored.py` has the format, and `declared.py` reads it.
"""

import contextlib
import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from duckstrata._kernels.base.arrays import Fields, Floats, Ints, given
from duckstrata._kernels.base.control import InputError, checkpoint, warn
from duckstrata._kernels.base.ordering import in_order, sort_order
from duckstrata._kernels.base.subgroups import Labels, no_labels, numbered, offsets_of, split
from duckstrata._kernels.survey import stored
from duckstrata._kernels.survey.lines import EstimatedMedian, estimated_medians
from duckstrata._kernels.survey.replicates import SAME_SCALE, Replicates
from duckstrata._kernels.survey.sample import Sample, Scores, weighted_rows
from duckstrata._kernels.survey.spelt_out import SpeltOut
from duckstrata._kernels.survey.variance import Design, Strata, is_given

_MOST_MEDIANS = 1000
_TERM_BYTES = 12  # a median's number and a covariance term
_MOST_BYTES = 2**31 - 1


@contextlib.contextmanager
def _naming(sample: str | None) -> Iterator[None]:
    """Put the name of a sample, if it has one, before any error in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if sample is None else f"in sample {sample!r}, {error}") from None


def _check_scale(replicates: Replicates, weight: Floats) -> None:
    """Refuse replicate weights whose mean total is far from the weights' total."""
    mean_total = replicates.weights.sum(dtype=float) / replicates.count
    if weight.any() and not SAME_SCALE[0] <= mean_total / weight.sum() <= SAME_SCALE[1]:
        raise InputError(
            f"the replicates add up to {mean_total / weight.sum():.3g} times the weights; give whole replicate weights "
            "and the weight that they were made for, and put a factor such as household size in multiplier"
        )


class _OneSample:
    """One of the independent samples, whose ``rows`` are places among all of the declaration's."""

    def __init__(self, whole: SpeltOut, multiplier: Floats, rows: Ints, row_number: Ints) -> None:
        self.rows = rows
        is_all = len(rows) == len(multiplier)
        unscaled = whole if is_all else whole[rows]
        self.given = replace(unscaled, weight=unscaled.weight * multiplier[rows])
        if len(self.given.implicates) != len(whole.implicate.names):
            raise InputError("some implicates are absent; every sample must have the same values of imputation")
        # Without psu, this order says which rows of the implicates are one unit.
        self.given.implicates[:] = [own[np.argsort(row_number[rows[own]])] for own in self.given.implicates]
        self.sample = self.given.sample(no_labels(len(rows)))
        if isinstance(self.sample.sampling, Replicates):
            _check_scale(self.sample.sampling, unscaled.weight)
        elif len(whole.replicates.values):
            raise InputError("replicates is NULL, though other samples have them")

    def facts(self, number: int) -> stored.SampleFacts:
        found = stored.SampleFacts(number=number, rows=len(self.rows), psus=0, lonely=0.0, replicates=0)
        if isinstance(self.sample.sampling, Replicates):
            found["replicates"] = self.sample.sampling.count
        else:
            found["psus"] = len(self.sample.design.stratum)
            found["lonely"] = float(self.sample.design.strata.sample_lonely[0])
        return found


class _DesignBuilder:
    """Gathers the fields of every row's unit in ``units``, under their names in `stored.FIELDS`."""

    def __init__(self, whole: SpeltOut, multiplier: Floats, samples: Labels, row_number: Ints) -> None:
        self.whole = whole
        self.multiplier = multiplier
        self.weight = whole.weight * multiplier
        self.sample_codes = samples.codes
        self.units: dict[str, Any] = {"row": row_number}
        self.has_replicates = len(whole.replicates.values) > 0
        self.samples = []
        every_row = np.arange(len(multiplier))
        for name, rows in zip(samples.names, split(every_row, samples.codes, len(samples.names)), strict=True):
            with _naming(name):
                self.samples.append(_OneSample(whole, multiplier, rows, row_number))
        self.is_calibrated = any(each.given.is_calibrated for each in self.samples)
        if not self.has_replicates:
            self._add_sampling_units()
        elif (multiplier != 1).any():
            self.units["multiplier"] = multiplier

    def _put(self, name: str, rows: Ints, values: Any, padding: int = 0) -> None:
        """Set a field of some rows' units. A field of several values is as wide as any sample needs."""
        if name not in self.units:
            self.units[name] = np.full((len(self.weight), *values.shape[1:]), padding, stored.FIELDS[name])
        if values.ndim == 1:
            self.units[name][rows] = values
            return
        lacking = max(values.shape[1] - self.units[name].shape[1], 0)
        self.units[name] = np.pad(self.units[name], ((0, 0), (0, lacking)), constant_values=padding)
        self.units[name][rows, : values.shape[1]] = values

    def _add_sampling_units(self) -> None:
        """Add each row's PSU, stratum and calibration variables. PSUs and strata are numbered through all samples."""
        psus = 0
        strata = 0
        for each in self.samples:
            design = each.sample.design
            rows = each.rows
            stratum = design.stratum[design.psu]
            is_own_unit = each.given.psu.missing().all() and len(each.given.implicates) == 1
            own_numbers = numbered(self.units["row"][rows])[1] if is_own_unit else design.psu
            self._put("psu", rows, psus + own_numbers)
            self._put("stratum", rows, strata + stratum)
            self._put("stratum_size", rows, design.strata.size[stratum])
            if not np.isnan(self.whole.fpc).all():
                self._put("unsampled", rows, design.strata.unsampled[stratum])
            if each.given.is_calibrated:
                self._put("post_stratum", rows, each.given.post_stratum.compact().codes, padding=-1)
            if len(each.given.calibration.values):
                self._put("calibration", rows, each.given.calibration_matrix)
            psus += len(design.stratum)
            strata += len(design.strata.size)

    def _joint_design(self) -> Design:
        """The strata and PSUs of all samples as one design."""
        by_sample = []
        for number, each in enumerate(self.samples):
            strata = each.sample.design.strata
            by_sample.append(strata._replace(sample=strata.sample + number))
        joined = Strata(*(np.concatenate(field) for field in zip(*by_sample, strict=True)))
        stratum_of_psu = np.empty(self.units["psu"].max() + 1, int)
        stratum_of_psu[self.units["psu"]] = self.units["stratum"]
        return Design(self.units["psu"], stratum_of_psu, joined, self.whole.lonely_psu)

    def _all_samples(self) -> Sample:
        """All samples as one `Sample`, without their calibrations."""
        sampling = self.samples[0].sample.sampling
        if isinstance(sampling, Replicates):
            each: list[Any] = [one.sample.sampling for one in self.samples]
            sampling = replace(
                sampling,
                weights=self.whole.replicates.padded(),
                full=self.weight,
                scales=[own.scales[0] for own in each],
                sample=self.sample_codes if len(each) > 1 else None,
                multiplier=self.units.get("multiplier"),
            )
        elif len(self.samples) > 1:
            sampling = self._joint_design()
        implicate = self.whole.implicate
        return Sample(self.weight, sampling, implicate.codes, len(implicate.names), (), no_labels(len(self.weight)))

    def medians(self, line_from: Floats, groups: Ints) -> tuple[Ints, list[stored.MedianFacts]]:
        """Each row's number among the medians, and their facts."""
        counted = weighted_rows(self.weight, self.whole.replicates) & (self.multiplier > 0) & ~np.isnan(line_from)
        sample = self._all_samples()
        codes, medians = estimated_medians(sample, line_from, in_order(np.flatnonzero(counted), line_from), groups)
        facts = []
        for median in medians:
            its_samples = np.flatnonzero(np.bincount(self.sample_codes[median.rows])).tolist()
            own = stored.MedianFacts(
                value=median.value,
                samples=its_samples,
                heap_ends=median.heap_ends if median.is_heaped else None,
                replicates={},
                covariances={},
                shared_covariances={},
            )
            if isinstance(sample.sampling, Replicates):
                own["replicates"] = {
                    str(at): median.replicates[sample.sampling.numbers[at]].tolist() for at in its_samples
                }
            facts.append(own)
        if not self.has_replicates:
            self._add_covariances(codes, medians, facts)
        return codes, facts

    def _add_covariances(self, codes: Ints, medians: list[EstimatedMedian], facts: list[stored.MedianFacts]) -> None:
        """Add each row's score on its median, and what a subset of the rows needs for its covariance with a median."""
        self.units["score"] = np.full(len(codes), np.nan)
        for median in medians:
            if median.value > 0:
                self.units["score"][median.rows] = median.scores.values
        score = np.nan_to_num(self.units["score"])
        median_and_sample, _ = numbered(codes.astype(np.int64) * len(self.samples) + self.sample_codes)
        samples_using = np.bincount(median_and_sample // len(self.samples))
        for number, each in enumerate(self.samples):
            for rows in each.given.implicates:
                own_codes = codes[each.rows[rows]]
                own_score = score[each.rows[rows]]
                lines = np.unique(own_codes[own_score != 0]).tolist()
                if len(lines) > _MOST_MEDIANS:
                    raise InputError(f"line_by gives one sample over {_MOST_MEDIANS:,} medians; use fewer values")
                scores = {line: Scores(rows[own_codes == line], own_score[own_codes == line]) for line in lines}
                self._add_terms(each, rows, scores, facts)
                shared = {}  # the PSUs' contributions to each median that several samples use
                for line in lines:
                    if samples_using[line] > 1:
                        calibrated = each.sample.on_all(scores[line])
                        shared[line] = each.sample.design.contributions(calibrated.rows, calibrated.values)
                for line, contributions in shared.items():
                    found = {str(other): float(contributions @ shared[other]) for other in shared}
                    facts[line]["shared_covariances"][str(number)] = found

    def _add_terms(
        self, each: _OneSample, rows: Ints, scores: dict[int, Scores], facts: list[stored.MedianFacts]
    ) -> None:
        """Add, for the rows of one implicate, the covariance terms that are not zero, and the medians' covariances."""
        design: Design = each.sample.design
        psus = [np.zeros(0, int)]
        lines = [np.zeros(0, int)]
        terms = [np.zeros(0)]
        for line, own in scores.items():
            checkpoint()
            by_psu = design.covariance_terms(own.rows, own.values)
            by_psu[np.abs(by_psu) <= 1e-13 * np.abs(own.values).max()] = 0  # rounding, where the scores cancel
            psus.append(np.flatnonzero(by_psu))
            lines.append(np.full(len(psus[-1]), line))
            terms.append(by_psu[psus[-1]])
            for other, others in scores.items():
                if covariance := float(others.values @ by_psu[design.psu[others.rows]]):
                    known = facts[line]["covariances"]
                    known[str(other)] = known.get(str(other), 0.0) + covariance
        # Lay the terms out as a table with a row for each PSU, as wide as the most medians that any covaries with.
        psu = np.concatenate(psus)
        order = np.argsort(psu, kind="stable")
        place = np.arange(len(psu)) - offsets_of(psu)[psu[order]]
        width = int(place.max(initial=0)) + 1
        _check_size(_TERM_BYTES * width * len(self.weight))
        for name, values, padding in (("medians", lines, -1), ("terms", terms, 0)):
            table = np.full((len(design.stratum), width), padding, stored.FIELDS[name])
            table[psu[order], place] = np.concatenate(values)[order]
            self._put(name, each.rows[rows], table[design.psu[rows]], padding)

    def declaration(self, fingerprint: str) -> stored.Declaration:
        shapes = {name: values.shape for name, values in self.units.items()}
        return stored.Declaration(
            fingerprint=fingerprint,
            fields=[(name, shape[1] if len(shape) > 1 else 0) for name, shape in shapes.items()],
            implicates=len(self.whole.implicate.names),
            has_psu=not self.whole.psu.missing().all(),
            is_calibrated=self.is_calibrated,
            lonely_psu=self.whole.lonely_psu,
            replicates=min(each.facts(0)["replicates"] for each in self.samples),
            replicate_method=self.whole.replicate_method,
            replicate_scale=self.whole.replicate_scale,
            replicate_center=self.whole.replicate_center,
        )


def _check_size(size: int) -> None:
    if size > _MOST_BYTES:
        raise InputError("the design would take over 2 GB; give line_by or calibration fewer values")


def _fingerprint(order: Ints, arguments: Fields) -> str:
    """A digest of the rows and of every argument, which the order of the rows does not change."""
    digest = hashlib.blake2b(digest_size=12)
    for value in arguments.values():
        if isinstance(value, Labels):
            value = value.codes
        elif hasattr(value, "offsets"):
            value = value.padded().sum(axis=1, dtype=float)
        digest.update(value[order].tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()


def _warn_of_absent_medians(groups: Labels, codes: Ints, values: Floats) -> None:
    is_absent = np.isnan(values[codes])
    if not is_absent.any():
        return
    name = groups.names[groups.codes[is_absent]].min() if len(groups.names) > 1 else None
    no_row = "no row" if name is None else f"no row of {name!r}"
    warn.get()(
        f"svy_design: {no_row} has a line_from, so its median is NULL and its rows have no relative line; line_by says "
        "which rows share a median"
    )


def declare(content: Floats, **arguments: Any) -> Fields:
    """Each row's weight, median, unit and block. A block's facts stand on one of its rows, and are None on the rest.

    ``content`` is a hash of each whole row. It numbers the rows, so that two readings of one source agree.
    """
    order, _ = sort_order(content)
    fingerprint = _fingerprint(order, {"content": content, **arguments})
    row_number = np.empty(len(order), np.int32)
    row_number[order] = np.arange(len(order))
    samples = arguments["samples"].compact()
    line_by = arguments["line_by"].compact()
    is_given(samples.missing(), "samples")  # refuses a NULL on only some rows
    groups = line_by if is_given(line_by.missing(), "line_by") else samples
    line_from = given(arguments["line_from"])
    whole = SpeltOut.taken_from(arguments)
    builder = _DesignBuilder(whole, arguments["multiplier"], samples, row_number)
    implicate = whole.implicate.codes
    # Each row's number among the medians. There is one for each group in each implicate.
    line = implicate * len(groups.names) + groups.codes
    medians: list[Any] = [None] * (int(line.max()) + 1)
    if line_from is not None:
        line, medians = builder.medians(line_from, groups.codes)
    values = np.array([np.nan if median is None else median["value"] for median in medians])
    if line_from is not None:
        _warn_of_absent_medians(groups, line, values)

    keys, block = numbered(line.astype(np.int64) * len(samples.names) + samples.codes)
    builder.units["block"] = block
    block_line, block_sample = np.divmod(keys, len(samples.names))
    declaration = builder.declaration(fingerprint)
    _check_size(stored.unit_type(declaration["fields"]).itemsize * len(order))
    units = np.empty(len(order), stored.unit_type(declaration["fields"]))
    for name, column in builder.units.items():
        units[name] = column
    facts = np.full(len(order), None, object)
    _, first_rows = np.unique(block, return_index=True)
    for number, row in enumerate(first_rows.tolist()):
        sample = int(samples.codes[row])
        facts[row] = stored.write(
            stored.Facts(
                version=stored.VERSION,
                block=number,
                declaration=declaration,
                sample=builder.samples[sample].facts(sample),
                implicate=int(implicate[row]),
                line=int(line[row]),
                line_samples=block_sample[block_line == line[row]].tolist(),
                median=medians[line[row]],
            )
        )
    return {
        "weight": builder.weight,
        "median": values[line],
        "has_median": np.full(len(order), line_from is not None),
        "unit": units,
        "block": block,
        "facts": facts,
    }
