"""A design that is spelt out, column by column, in a call or in a declaration: its checks, and its sample."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from duckstrata._kernels.base.arrays import Floats, Ints
from duckstrata._kernels.base.control import InputError, rows_have, warn
from duckstrata._kernels.base.segments import Lists
from duckstrata._kernels.base.subgroups import Labels, split
from duckstrata._kernels.survey.calibration import Calibration
from duckstrata._kernels.survey.replicates import Replicates, check_complete, scales
from duckstrata._kernels.survey.sample import Sample
from duckstrata._kernels.survey.variance import Design, design_of, is_given

_DEFAULTS = {"lonely_psu": "error", "replicate_method": "sdr", "replicate_scale": None, "replicate_center": "estimate"}


@dataclass
class SpeltOut:
    """The arguments that describe one sample's design."""

    weight: Floats
    stratum: Labels
    psu: Labels
    fpc: Floats
    lonely_psu: str
    replicates: Lists
    replicate_method: str
    replicate_scale: float | list[float] | None
    replicate_center: str
    imputation: Labels
    post_stratum: Labels
    calibration: Lists

    @classmethod
    def taken_from(cls, arguments: dict[str, Any]) -> Self:
        """The design in a function's arguments, which lose those entries."""
        return cls(**{each.name: arguments.pop(each.name) for each in fields(cls)})

    def __getitem__(self, rows: Ints) -> Self:
        columns: dict[str, Any] = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name not in _DEFAULTS}
        return replace(self, **columns)

    def given(self) -> list[str]:
        """The names of the arguments that are not at their defaults, apart from the weight and the replicates."""
        is_set = {name: getattr(self, name) != default for name, default in _DEFAULTS.items()}
        for name in ("stratum", "psu", "imputation", "post_stratum"):
            is_set[name] = not getattr(self, name).missing().all()
        is_set["fpc"] = not np.isnan(self.fpc).all()
        is_set["calibration"] = len(self.calibration.values) > 0
        return [each.name for each in fields(self) if is_set.get(each.name)]

    @cached_property
    def implicate(self) -> Labels:
        is_given(self.imputation.missing(), "imputation")
        return self.imputation.compact()

    @cached_property
    def implicates(self) -> list[Ints]:
        """The rows of each implicate."""
        names = self.implicate.names
        found = split(np.arange(len(self.weight)), self.implicate.codes, len(names))
        sizes = [len(rows) for rows in found]
        if min(sizes) < max(sizes):
            raise InputError(
                f"implicate {names[np.argmin(sizes)]!r} has {min(sizes):,} rows and implicate "
                f"{names[np.argmax(sizes)]!r} has {max(sizes):,}; each must hold the whole sample, so choose a "
                "subpopulation with domain"
            )
        return found

    @cached_property
    def is_calibrated(self) -> bool:
        return is_given(self.post_stratum.missing(), "post_stratum") or len(self.calibration.values) > 0

    @cached_property
    def calibration_matrix(self) -> Floats:
        x = self.calibration.matrix("calibration")
        incomplete = int(np.isnan(x).any(axis=1).sum())
        if incomplete:
            raise InputError(f"{rows_have(incomplete)} a NULL in calibration; fill it in as the weights' maker did")
        return x

    def calibrations(self) -> list[Calibration]:
        if not self.is_calibrated:
            return []
        codes = self.post_stratum.compact().codes
        x = self.calibration_matrix
        return [Calibration(rows, self.weight[rows], codes[rows], x[rows]) for rows in self.implicates]

    def _design(self, has_rows: bool) -> Design:
        if any(name.startswith("replicate_") for name in self.given()):
            raise InputError(
                "replicate_method, replicate_scale and replicate_center need replicates, as in replicates := [r1, r2]"
            )
        if self.replicates.is_named and not {"stratum", "psu"} & set(self.given()):
            warn.get()("replicates is NULL on every row of a group, so its errors are those of a simple random sample")
        # Where no variance is to be had, one such group must not stop the query.
        lonely_psu = self.lonely_psu if has_rows and len(self.implicates[0]) > 1 else "average"
        return design_of(self.stratum, self.psu, self.fpc, lonely_psu, self.implicates)

    def _replicates(self) -> Replicates:
        if {"stratum", "psu", "fpc"} & set(self.given()):
            raise InputError("replicates already hold the design; give either replicates, or stratum, psu and fpc")
        if self.is_calibrated:
            raise InputError("replicate weights are calibrated by their maker; leave out post_stratum and calibration")
        weights = self.replicates.matrix("replicates")
        check_complete(self.replicates)
        scale = scales(weights.shape[1], self.replicate_method, self.replicate_scale)
        return Replicates(weights, self.weight, [scale], self.replicate_center, len(scale) - 1)

    def sample(self, domain: Labels, has_rows: bool = True) -> Sample:
        """The sample under this design. ``has_rows`` is false if no row can be used; a lonely PSU is then no fault."""
        count = len(self.implicates)
        sampling = self._replicates() if len(self.replicates.values) else self._design(has_rows)
        calibrations = self.calibrations() if has_rows else []
        return Sample(
            self.weight, sampling, self.implicate.codes, count, calibrations, domain, has_psu="psu" in self.given()
        )
