"""The variance of a total under a survey design: from PSU totals within strata, or from replicate weights."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from duckstrata._kernels.base.arrays import Bools, Floats, Ints, dot
from duckstrata._kernels.base.control import InputError, rows_have
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, side_by_side, sum_by
from duckstrata._kernels.base.threads import in_pieces

_CELLS = 1 << 18
LONELY_PSU = ("error", "certainty", "adjust", "average")
REPLICATE_SCALES: dict[str, Callable[[int], float]] = {
    "sdr": lambda r: 4 / r,
    "brr": lambda r: 1 / r,
    "fay": lambda r: 4 / r,  # 1 / (R (1 - 0.5)^2)
    "jk1": lambda r: (r - 1) / r,
    "bootstrap": lambda r: 1 / (r - 1),
}


def is_given(missing: Bools, name: str) -> bool:
    """Whether a design column was given. It is NULL on every row if not, and may be NULL on none if so."""
    if missing.any() and not missing.all():
        raise InputError(
            f"{rows_have(int(missing.sum()))} a NULL {name} while others have one; fill it in, or filter those rows out"
        )
    return not missing.any()


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each one's place among them. Keys that lie close together need no sort."""
    if (size := int(keys.max()) + 1) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.zeros(size, bool)
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _totals(codes: Ints, values: Floats, size: int) -> tuple[Ints, Floats]:
    """The codes that occur and the total under each, at a cost that follows the rows and not ``size``."""
    if size <= 4 * len(codes):
        return np.arange(size), sum_by(codes, values, size)
    present, local = np.unique(codes, return_inverse=True)
    return present, sum_by(local, values)


class Design:
    """Strata, with PSUs nested in them and taken as drawn with replacement unless ``fpc`` says otherwise."""

    def __init__(
        self, stratum: Labels, psu: Labels, fpc: Floats, lonely_psu: str, implicates: Sequence[Ints] = ()
    ) -> None:
        """``implicates`` has the rows of each copy of the sample. The copies share their PSUs."""
        stratum = stratum.compact()
        self._names = stratum.names if is_given(stratum.missing(), "stratum") else None
        if has_psu := is_given(psu.missing(), "psu"):
            keys, self._psu = _numbered(stratum.codes.astype(np.int64) * len(psu.names) + psu.codes)
            self._stratum = keys // len(psu.names)
        elif len(implicates) > 1:
            self._psu, self._stratum = np.empty(len(psu.codes), int), np.sort(stratum.codes[implicates[0]])
            for rows in implicates:
                self._psu[rows[side_by_side(stratum.codes[rows])]] = np.arange(len(rows))
        else:
            self._psu, self._stratum = np.arange(len(psu.codes)), stratum.codes
        units = self._psu if has_psu else stratum.codes
        if any(
            not np.array_equal(np.bincount(units[rows]), np.bincount(units[implicates[0]])) for rows in implicates[1:]
        ):
            raise InputError("the implicates have different rows in a stratum or PSU; each must hold the whole sample")
        self._size, self._latest = np.bincount(self._stratum), (self._psu[:0], self._psu[:0])
        self.df = len(self._stratum) - len(self._size)
        correction = self._correction(stratum.codes, fpc)
        self._unseen, self._sampled = correction, correction > 0
        lonely = (self._size == 1) & self._sampled
        self._averaged = lonely if lonely_psu == "average" and lonely.any() else None
        self._scale = np.where(self._size > 1, correction * self._size / (self._size - 1), 0.0)
        # A stratum's PSUs are measured from these shares of its own total, and of the grand total.
        self._centring = np.where(lonely, 0.0, 1 / self._size)
        self._grand = lonely / len(self._stratum)
        if lonely_psu == "adjust":
            self._scale[lonely] = correction[lonely]
        elif lonely_psu in ("error", "refuse") and lonely.any():  # the second, where there is no option to set
            remedy = ", or set lonely_psu to 'certainty', 'adjust' or 'average'" * (lonely_psu == "error")
            raise InputError(f"{self._name(lonely)} only one PSU, so its variance is unknown; merge strata{remedy}")

    def _name(self, faulty: Bools) -> str:
        """The subject and verb of a message about some strata."""
        if self._names is None:
            return "the sample has"
        first, *others = self._names[faulty]
        return f"stratum {first!r}" + (f" (like {len(others):,} more)" if others else "") + " has"

    def _correction(self, strata: Ints, fpc: Floats) -> Floats:
        """1 minus each stratum's sampling fraction."""
        population = np.full(len(self._size), np.inf)
        if is_given(np.isnan(fpc), "fpc"):
            population[strata] = fpc
            if (varies := sum_by(strata, (fpc != population[strata]) * 1.0) > 0).any():
                raise InputError(f"{self._name(varies)} more than one fpc; give each stratum one number of PSUs")
            if (small := population < self._size).any():
                raise InputError(
                    f"{self._name(small)} an fpc of {population[small][0]:g}, below its {self._size[small][0]:,} "
                    "sampled PSUs; fpc is the number of PSUs in the stratum's population, not a fraction"
                )
        return 1 - self._size / population

    def degrees_of_freedom(self, domain: Labels, rows: Ints) -> Ints:
        """For each domain, the PSUs that hold a row of it, minus the strata whose PSUs all do, or at least 1."""
        k, psus, strata = len(domain.names), len(self._stratum), len(self._size)
        if k == 1:
            return np.array([self.df])
        owner, psu = np.divmod(_numbered(domain.codes[rows].astype(np.int64) * psus + self._psu[rows])[0], psus)
        cells, held = np.unique(owner * strata + self._stratum[psu], return_counts=True)
        filled = np.bincount((cells // strata)[held == self._size[cells % strata]], minlength=k)
        return np.bincount(owner, minlength=k) - np.maximum(filled, 1)

    def hides_variance(self, rows: Ints, weight: Floats) -> bool:
        """Whether the rows lie in one sampled PSU, where their scores cancel whatever the true variance."""
        psu = self._psu[rows[0]]
        return bool(psu == self._psu[rows[-1]] and (self._psu[rows] == psu).all() and self._sampled[self._stratum[psu]])

    def _strata_of(self, *rows: Ints) -> Ints:
        return np.unique(self._stratum[self._psu[np.concatenate(rows)]])

    def unseen(self, rows: Ints) -> float:
        """The largest share of a stratum's PSUs, among these rows' strata, that the sample left out."""
        return 1.0 if self._unseen.min() == 1 else float(self._unseen[self._strata_of(rows)].max())

    def inflation(self, *rows: Ints) -> float:
        """What gives each lonely stratum among these rows' the mean variance of the others among them."""
        if self._averaged is None:
            return 1.0
        lonely = self._averaged[self._strata_of(*rows)]
        return np.nan if lonely.all() else len(lonely) / np.count_nonzero(~lonely)

    def _psus_of(self, rows: Ints) -> Ints:
        """The measures of one domain ask in turn for the same rows."""
        known, psus = self._latest
        if known is not rows:
            self._latest = rows, (psus := self._psu.take(rows))
        return psus

    def variance(self, rows: Ints, values: Floats) -> float:
        """The variance of the sum of values on these rows. The other rows are zero, but their PSUs still count."""
        psus, totals = _totals(self._psus_of(rows), values, len(self._stratum))
        strata, local = _numbered(self._stratum[psus])
        grand, scale = totals.sum(), self._scale[strata]
        centres = sum_by(local, totals) * self._centring[strata] + grand * self._grand[strata]
        absent = self._size[strata] - np.bincount(local)
        elsewhere = grand**2 * max(self._lonely_scale - float(dot(scale, self._grand[strata] ** 2)), 0)
        return float(dot(scale, sum_by(local, (totals - centres[local]) ** 2) + absent * centres**2) + elsewhere)

    @cached_property
    def _lonely_scale(self) -> float:
        """What the lonely PSUs add to the variance of a total of 1 that has no row in them."""
        return float(dot(self._scale, self._grand**2))

    def standard_error(self, rows: Ints, values: Floats) -> float:
        size = max(values.max(), -values.min()) or 1.0  # so that squares of huge or tiny incomes stay in range
        return float(size * np.sqrt(self.variance(rows, values / size)))

    def contributions(self, values: Floats) -> Floats:
        """Each PSU's centred total of the values on all rows, scaled so that their squares add up to the variance."""
        totals = sum_by(self._psu, values, len(self._stratum))
        centres = sum_by(self._stratum, totals) * self._centring + totals.sum() * self._grand
        return np.sqrt(self._scale)[self._stratum] * (totals - centres[self._stratum])

    def draw(self, rng: "np.random.Generator") -> Floats:
        """A factor on each row's weight: m - 1 of a stratum's m PSUs are drawn with replacement, and stand for all."""
        sizes, order = np.repeat(self._size, self._size - 1), self._by_stratum
        drawn = np.repeat(np.cumsum(self._size) - self._size, self._size - 1) + rng.integers(sizes)
        return (self._scale[self._stratum] * sum_by(order[drawn], np.ones(len(drawn)), len(order)))[self._psu]

    @cached_property
    def _by_stratum(self) -> Ints:
        return side_by_side(self._stratum)

    def covariance(self, rows: Ints, codes: Ints, values: Floats) -> Floats:
        """The covariance matrix of the totals under each code, from a value and a code on each of these rows."""
        from scipy.sparse import csr_array

        k, psus = int(codes.max()) + 1, self._psu[rows]
        by_psu = csr_array((values * np.sqrt(self._scale)[self._stratum[psus]], (psus, codes)))
        by_stratum = sum_by(self._stratum[psus] * k + codes, values, len(self._size) * k).reshape(-1, k)
        return (by_psu.T @ by_psu).toarray() - (by_stratum.T * self._scale * self._centring) @ by_stratum

    def covariance_terms(self, rows: Ints, values: Floats) -> Floats:
        """For every row, what a value of 1 on it adds to a covariance with the sum of these values."""
        totals = sum_by(self._psus_of(rows), values, len(self._stratum))
        centres = sum_by(self._stratum, totals) * self._centring
        return (self._scale[self._stratum] * (totals - centres[self._stratum]))[self._psu]


class Replicates:
    """Replicate weights, a column each. They may be negative, as in the American Community Survey."""

    def __init__(self, lists: Lists, method: str, scale: float | list[float] | None, center: str) -> None:
        self.weights = lists.matrix("replicates")
        if lists.values.dtype.kind == "f" and (holes := lists.count(np.isnan(lists.values)) > 0).any():
            raise InputError(f"{rows_have(int(holes.sum()))} a NULL among the replicates; use 0 for a row left out")
        count = self.weights.shape[1]
        if count < 2:
            raise InputError("replicates needs at least two weights on each row, as in [rep1, rep2, ...]")
        self.df = count - 1
        if isinstance(scale, list) and len(scale) != count:
            raise InputError(
                f"replicate_scale has {len(scale):,} values for {count:,} replicates; give one, or one for each"
            )
        self._scale = np.broadcast_to(REPLICATE_SCALES[method](count) if scale is None else scale, count)
        self._center = center

    def unseen(self, rows: Ints) -> float:
        return 1.0

    def inflation(self, *rows: Ints) -> float:
        return 1.0

    def degrees_of_freedom(self, domain: Labels, rows: Ints) -> Ints:
        return np.full(len(domain.names), self.df)

    def hides_variance(self, rows: Ints, weight: Floats) -> bool:
        """Whether each replicate only rescales the rows, as it does those of one PSU."""
        if not weight.all():
            return False
        factors = self.weights[rows[0]] / weight[0]
        alike = (np.allclose(self.weights[rows[at]], weight[at, None] * factors, 1e-6, 0) for at in (-1, slice(None)))
        return all(alike) and not np.allclose(factors, 1)

    def estimates(self, rows: Ints, statistic: Callable[[Floats, slice], Floats]) -> Floats:
        """The statistic of these rows under each replicate; it gets a stack of weights and their numbers."""
        weights = np.empty((self.df + 1, len(rows)), self.weights.dtype)

        def gather(at: slice) -> None:
            weights[:, at] = self.weights.take(rows[at], axis=0).T

        in_pieces(gather, len(rows), _CELLS // len(weights) + 1)
        step = _CELLS // len(rows) + 1
        return np.concatenate(in_pieces(lambda at: statistic(weights[at].astype(float), at), len(weights), step))

    def standard_error(self, estimates: Floats, full_sample: float) -> float:
        used = self._scale > 0
        centre = estimates[used].mean() if self._center == "mean" else full_sample
        return float(np.hypot.reduce((estimates[used] - centre) * np.sqrt(self._scale[used]), initial=0))
