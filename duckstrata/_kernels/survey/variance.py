"""The variance of a total, from its totals in the primary sampling units (PSUs) of each stratum.

The variance is the sum over strata of (1 - f) m / (m - 1) times the squared deviations of the m PSUs' totals, where f
is the stratum's sampling fraction. A PSU that has no row here still counts, with a total of zero.

A stratum's only PSU is called lonely, since nothing shows how much it varies. ``lonely_psu`` says what to do with it:
'certainty' gives it no variance, 'adjust' measures it from its sample's mean, and 'average' gives it the mean variance
of the other strata.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, Ints, dot
from duckstrata._kernels.base.control import InputError, rows_have
from duckstrata._kernels.base.subgroups import Labels, numbered, side_by_side, sum_by

LONELY_PSU = ("error", "certainty", "adjust", "average")


def is_given(missing: Bools, name: str) -> bool:
    """Whether a design column was given. It is NULL on every row if not, and may be NULL on none if so."""
    if missing.any() and not missing.all():
        raise InputError(
            f"{rows_have(int(missing.sum()))} a NULL {name} while others have one; fill it in, or filter those rows out"
        )
    return not missing.any()


def _totals(codes: Ints, values: Floats, size: int) -> tuple[Ints, Floats]:
    """The codes that occur and the total under each, at a cost that follows the rows and not ``size``."""
    if size <= 4 * len(codes):
        return np.arange(size), sum_by(codes, values, size)
    present, local = np.unique(codes, return_inverse=True)
    return present, sum_by(local, values)


class Strata(NamedTuple):
    """What is known of the strata and of their independent samples, whichever rows are at hand."""

    size: Ints
    """Each stratum's number of sampled PSUs."""
    unsampled: Floats
    """Each stratum's finite population correction: 1 minus its sampling fraction."""
    sample: Ints
    """The sample that each stratum belongs to."""
    sample_size: Ints
    """Each sample's number of PSUs."""
    sample_lonely: Floats
    """Each sample's sum of ``unsampled`` over its strata of one PSU."""


class _PsuTotals(NamedTuple):
    """The totals of some values, in the PSUs and strata that are at hand."""

    deviations: Floats
    """Each PSU's total, less its stratum's centre."""
    place: Ints
    """Where each PSU's stratum stands in ``strata``. The later fields have a value for each of those."""
    strata: Ints
    stratum_totals: Floats
    centres: Floats
    absent: Ints
    """The number of PSUs that are not at hand. Each has a total of zero."""


class Design:
    """Strata with PSUs nested in them. ``psu`` numbers each row's PSU, and ``stratum`` each PSU's stratum."""

    def __init__(self, psu: Ints, stratum: Ints, strata: Strata, lonely_psu: str) -> None:
        self.psu = psu
        self.stratum = stratum
        self.strata = strata
        self.lonely_psu = lonely_psu
        self.df = int(strata.size.sum()) - len(strata.size)
        self.lonely = (strata.size == 1) & (strata.unsampled > 0)
        self._scale = np.where(strata.size > 1, strata.unsampled * strata.size / np.maximum(strata.size - 1, 1), 0.0)
        """Each stratum's (1 - f) m / (m - 1)."""
        self._centring = np.where(self.lonely, 0.0, 1 / strata.size)
        """The factor that turns each stratum's total into the mean that its PSUs are measured from."""
        self._is_adjusted = lonely_psu == "adjust" and strata.sample_lonely.any()
        if self._is_adjusted:
            self._scale[self.lonely] = strata.unsampled[self.lonely]
        self._latest = (psu[:0], psu[:0])
        """The rows that `_psus_of` was last asked about, and their PSUs."""

    def degrees_of_freedom(self, domain: Labels, rows: Ints) -> Ints:
        """Each domain's degrees of freedom, or -1 for a domain that has none of these rows.

        A domain counts the PSUs in which it has a row. It loses one for each stratum in which it is in every PSU, and
        always at least one.
        """
        domain_count = len(domain.names)
        psu_count = len(self.stratum)
        stratum_count = len(self.strata.size)
        # The distinct pairs of a domain and a PSU, and from them the number of PSUs for each domain and stratum.
        pairs, _ = numbered(domain.codes[rows].astype(np.int64) * psu_count + self.psu[rows])
        domain_of_pair, psu_of_pair = np.divmod(pairs, psu_count)
        cells, psus_held = np.unique(domain_of_pair * stratum_count + self.stratum[psu_of_pair], return_counts=True)
        domain_of_cell, stratum_of_cell = np.divmod(cells, stratum_count)
        holds_all = psus_held == self.strata.size[stratum_of_cell]
        full_strata = np.bincount(domain_of_cell[holds_all], minlength=domain_count)
        return np.bincount(domain_of_pair, minlength=domain_count) - np.maximum(full_strata, 1)

    def hides_variance(self, rows: Ints, weight: Floats) -> bool:
        """Whether the rows lie in one sampled PSU, where their scores cancel whatever the true variance."""
        psu = self.psu[rows[0]]
        is_one = psu == self.psu[rows[-1]] and (self.psu[rows] == psu).all()
        return bool(is_one and self.strata.unsampled[self.stratum[psu]] > 0)

    def _strata_of(self, *rows: Ints) -> Ints:
        return np.unique(self.stratum[self.psu[np.concatenate(rows)]])

    def finite_population_correction(self, rows: Ints) -> float:
        """The largest share of a stratum's PSUs, among these rows' strata, that the sample left out."""
        unsampled = self.strata.unsampled
        return 1.0 if unsampled.min() == 1 else float(unsampled[self._strata_of(rows)].max())

    def inflation(self, *rows: Ints) -> float:
        """The factor on a variance under 'average': these rows' strata, over those of them that are not lonely."""
        if self.lonely_psu != "average" or not self.lonely.any():
            return 1.0
        lonely = self.lonely[self._strata_of(*rows)]
        if not lonely.any():
            return 1.0
        return np.nan if lonely.all() else len(lonely) / np.count_nonzero(~lonely)

    def _psus_of(self, rows: Ints) -> Ints:
        """The PSU of each row. The latest answer is kept, since the measures of one domain ask for the same rows."""
        known, psus = self._latest
        if known is not rows:
            psus = self.psu.take(rows)
            self._latest = (rows, psus)
        return psus

    def _sample_means(self, strata: Ints, totals: Floats) -> Floats:
        """Each sample's mean PSU total, from the totals of some strata. 'adjust' measures a lonely PSU from it."""
        sizes = self.strata.sample_size
        return sum_by(self.strata.sample[strata], totals, len(sizes)) / sizes

    def _centres(self, strata: Ints, totals: Floats) -> Floats:
        """What the PSUs of each of these strata are measured from, given the strata's totals."""
        centres = totals * self._centring[strata]
        if self._is_adjusted:
            centres += self.lonely[strata] * self._sample_means(strata, totals)[self.strata.sample[strata]]
        return centres

    def _lonely_elsewhere(self, strata: Ints) -> Floats:
        """Each sample's summed factors of the lonely PSUs that lie outside these strata."""
        all_lonely = self.strata.sample_lonely
        inside = sum_by(self.strata.sample[strata], (self._scale * self.lonely)[strata], len(all_lonely))
        return np.maximum(all_lonely - inside, 0)

    def _by_psu(self, rows: Ints, values: Floats) -> _PsuTotals:
        psus, totals = _totals(self._psus_of(rows), values, len(self.stratum))
        strata, place = numbered(self.stratum[psus])
        stratum_totals = sum_by(place, totals)
        centres = self._centres(strata, stratum_totals)
        absent = self.strata.size[strata] - np.bincount(place)
        return _PsuTotals(totals - centres[place], place, strata, stratum_totals, centres, absent)

    def moment(self, rows: Ints, values: Floats, power: int) -> float:
        """The sum of the squares or cubes of all PSUs' contributions, at a cost that follows these rows alone."""
        if not len(rows):
            return 0.0
        deviations, place, strata, stratum_totals, centres, absent = self._by_psu(rows, values)
        powers = deviations * deviations if power == 2 else deviations * deviations * deviations
        found = dot(self._scale[strata] ** (power / 2), sum_by(place, powers) + absent * (-centres) ** power)
        if self._is_adjusted:
            found += dot(self._lonely_elsewhere(strata), (-self._sample_means(strata, stratum_totals)) ** power)
        return float(found)

    def deviations(self, rows: Ints, values: Floats) -> Floats:
        """Numbers whose squares add up to the variance, in the same places for any values on these rows.

        There is one for each PSU at hand, one for each stratum's absent PSUs, and one for each sample's lonely ones.
        """
        deviations, place, strata, stratum_totals, centres, absent = self._by_psu(rows, values)
        scale = np.sqrt(self._scale[strata])
        found = [scale[place] * deviations, scale * np.sqrt(absent) * centres]
        if self._is_adjusted:
            found.append(np.sqrt(self._lonely_elsewhere(strata)) * self._sample_means(strata, stratum_totals))
        return np.concatenate(found)

    def variance(self, rows: Ints, values: Floats) -> float:
        """The variance of the sum of values on these rows. The other rows are zero, but their PSUs still count."""
        return self.moment(rows, values, 2)

    def standard_error(self, rows: Ints, values: Floats) -> float:
        size = max(values.max(initial=0), -values.min(initial=0)) or 1.0  # so that the squares stay in range
        return float(size * np.sqrt(self.variance(rows, values / size)))

    def _centred_totals(self, rows: Ints, values: Floats) -> Floats:
        """Each PSU's total of these values, less its stratum's centre."""
        totals = sum_by(self._psus_of(rows), values, len(self.stratum))
        return totals - self._centres(np.arange(len(self._scale)), sum_by(self.stratum, totals))[self.stratum]

    def contributions(self, rows: Ints, values: Floats) -> Floats:
        """Each PSU's centred total, scaled so that their squares add up to the variance if all PSUs are at hand."""
        return np.sqrt(self._scale)[self.stratum] * self._centred_totals(rows, values)

    def clusters(self, rows: Ints) -> Ints:
        return self.psu[rows]

    def covariance_terms(self, rows: Ints, values: Floats) -> Floats:
        """For every PSU, what a value of 1 in it adds to a covariance with the sum of these values.

        All PSUs must be at hand.
        """
        terms = self._scale[self.stratum] * self._centred_totals(rows, values)
        if self._is_adjusted:  # that value also moves the mean from which the lonely PSUs are measured
            of_lonely = self._sample_means(self.stratum, terms * self.lonely[self.stratum])
            terms -= of_lonely[self.strata.sample[self.stratum]]
        return terms

    def covariance(self, rows: Ints, codes: Ints, values: Floats) -> Floats:
        """The covariance matrix of the totals under each code, from a value and a code on each of these rows."""
        from scipy.sparse import csr_array

        k = int(codes.max()) + 1
        psus = self.psu[rows]
        by_psu = csr_array((values * np.sqrt(self._scale)[self.stratum[psus]], (psus, codes)))
        by_stratum = sum_by(self.stratum[psus] * k + codes, values, len(self._scale) * k).reshape(-1, k)
        return (by_psu.T @ by_psu).toarray() - (by_stratum.T * self._scale * self._centring) @ by_stratum

    def draw(self, rng: "np.random.Generator") -> Floats:
        """Rao and Wu's factor on each row's weight, from m - 1 of a stratum's m PSUs, drawn with replacement."""
        size = self.strata.size
        drawn = np.repeat(np.cumsum(size) - size, size - 1) + rng.integers(np.repeat(size, size - 1))
        times = np.bincount(drawn, minlength=size.sum())[self._places]
        relative = times * (size / np.maximum(size - 1, 1))[self.stratum]
        alone = np.flatnonzero(size[self.stratum] == 1)
        # Under 'adjust' a lonely PSU counts twice or not at all, which has the variance of measuring it from zero.
        relative[alone] = 2 * rng.integers(2, size=len(alone)) if self._is_adjusted else 1
        reach = np.sqrt(self.strata.unsampled)[self.stratum]
        return (1 - reach + reach * relative)[self.psu]

    @cached_property
    def _places(self) -> Ints:
        """Each PSU's place among all of the sampled ones, stratum by stratum, with the absent ones last in each."""
        absent = self.strata.size - np.bincount(self.stratum)
        places = np.empty(len(self.stratum), int)
        places[side_by_side(self.stratum)] = np.arange(len(places))
        return places + (np.cumsum(absent) - absent)[self.stratum]


def _faulty_strata(stratum: Labels, faulty: Bools) -> str:
    """The subject and verb of a message about some strata."""
    if stratum.missing().all():
        return "the sample has"
    first, *others = stratum.names[faulty]
    if others:
        return f"stratum {first!r} (like {len(others):,} more) has"
    return f"stratum {first!r} has"


def _unsampled(stratum: Labels, size: Ints, fpc: Floats) -> Floats:
    """Each stratum's finite population correction, from its PSUs in the sample and in the population."""
    population = np.full(len(size), np.inf)
    if is_given(np.isnan(fpc), "fpc"):
        population[stratum.codes] = fpc
        varies = sum_by(stratum.codes, (fpc != population[stratum.codes]) * 1.0) > 0
        if varies.any():
            raise InputError(
                f"{_faulty_strata(stratum, varies)} more than one fpc; give each stratum one number of PSUs"
            )
        small = population < size
        if small.any():
            raise InputError(
                f"{_faulty_strata(stratum, small)} an fpc of {population[small][0]:g}, below its {size[small][0]:,} "
                "sampled PSUs; fpc is the number of PSUs in the stratum's population, not a fraction"
            )
    return 1 - size / population


def _units(stratum: Labels, psu: Labels, implicates: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Each row's PSU, and each PSU's stratum. Without ``psu``, the k-th row of a stratum is one in every implicate."""
    has_psu = is_given(psu.missing(), "psu")
    if has_psu:
        keys, units = numbered(stratum.codes.astype(np.int64) * len(psu.names) + psu.codes)
        strata = keys // len(psu.names)
    elif len(implicates) > 1:
        units = np.empty(len(psu.codes), int)
        strata = np.sort(stratum.codes[implicates[0]])
        for rows in implicates:
            units[rows[side_by_side(stratum.codes[rows])]] = np.arange(len(rows))
    else:
        units = np.arange(len(psu.codes))
        strata = stratum.codes
    shared = units if has_psu else stratum.codes
    for rows in implicates[1:]:
        if not np.array_equal(np.bincount(shared[rows]), np.bincount(shared[implicates[0]])):
            raise InputError("the implicates have different rows in a stratum or PSU; each must hold the whole sample")
    return units, strata


def design_of(stratum: Labels, psu: Labels, fpc: Floats, lonely_psu: str, implicates: Sequence[Ints] = ()) -> Design:
    """The design of one whole sample. ``implicates`` has the rows of each copy of it.

    A ``lonely_psu`` of 'refuse' is 'error' for a function that has no such option.
    """
    stratum = stratum.compact()
    is_given(stratum.missing(), "stratum")
    units, strata = _units(stratum, psu, implicates)
    size = np.bincount(strata)
    unsampled = _unsampled(stratum, size, fpc)
    known = Strata(
        size=size,
        unsampled=unsampled,
        sample=np.zeros(len(size), int),
        sample_size=np.array([size.sum()]),
        sample_lonely=np.array([unsampled[size == 1].sum()]),
    )
    design = Design(units, strata, known, lonely_psu)
    if lonely_psu in ("error", "refuse") and design.lonely.any():
        remedy = ", or set lonely_psu to 'certainty', 'adjust' or 'average'" if lonely_psu == "error" else ""
        raise InputError(
            f"{_faulty_strata(stratum, design.lonely)} only one PSU, so its variance is unknown; merge strata{remedy}"
        )
    return design
