"""Format 1 of a declared design, which users keep in tables and files. It must stay readable for good.

Each row has two private values:

- Its *unit*: one little-endian numpy record, with those of `FIELDS` that the declaration needs.
- The *facts* of its block, as JSON under zlib with the preset dictionary `_USUAL_FACTS`. A block is the rows
  that share a sample, an implicate and a median.
"""

import functools
import json
import zlib
from typing import Any, TypedDict

import numpy as np

from duckstrata._kernels.base.control import InputError

VERSION = 1
FIELDS = {
    "row": "<i4",  # the row's own number
    "block": "<i4",
    "multiplier": "<f8",  # on its replicate weights
    "psu": "<i4",  # PSUs and strata are numbered through all samples
    "stratum": "<i4",
    "stratum_size": "<i4",  # the stratum's number of PSUs
    "unsampled": "<f8",  # its finite population correction
    "post_stratum": "<i4",
    "calibration": "<f8",  # several
    "score": "<f8",  # on the logarithm of its own median; NaN if it plays no part in that
    "medians": "<i4",  # several: the medians that its PSU covaries with, padded with -1
    "terms": "<f8",  # for each of those, what a score of 1 on this row adds to the covariance
}
UNKNOWN = "the weight is a record, but no design that this release knows; make one with svy_design"
_LONGEST = 1 << 26
# Every row repeats its block's facts, so they are compressed against this text, which must never change.
_USUAL_FACTS = (
    b'["multiplier",0],["unsampled",0],["post_stratum",0],["calibration",["psu",0],["stratum",0],["stratum_size",0],'
    b'["score",0],["medians",1],["terms",1],"has_psu":true,"median":null}'
    b'{"version":1,"block":0,"declaration":{"fingerprint":"","fields":[["row",0],["block",0]],"implicates":1,'
    b'"has_psu":false,"is_calibrated":false,"lonely_psu":"error","replicates":80,"replicate_method":"sdr",'
    b'"replicate_scale":null,"replicate_center":"estimate"},"sample":{"number":0,"rows":,"psus":0,"lonely":0.0,'
    b'"replicates":80},"implicate":0,"line":0,"line_samples":[0],"median":{"value":,"samples":[0],"heap_ends":null,'
    b'"replicates":{"0":[]},"covariances":{},"shared_covariances":{}}}'
)


class Declaration(TypedDict):
    fingerprint: str
    fields: list[tuple[str, int]]
    """Each field of a unit, with its number of values, or 0 for a single one."""
    implicates: int
    has_psu: bool
    is_calibrated: bool
    lonely_psu: str
    replicates: int
    """The fewest in any sample."""
    replicate_method: str
    replicate_scale: float | list[float] | None
    replicate_center: str


class SampleFacts(TypedDict):
    number: int
    rows: int
    psus: int
    lonely: float
    """The sum of ``unsampled`` over its strata of one PSU."""
    replicates: int


class MedianFacts(TypedDict):
    """JSON's keys are text, so the numbers of samples and of medians are too."""

    value: float
    samples: list[int]
    """The samples whose rows set it."""
    heap_ends: list[list[float]] | None
    """If incomes are heaped on it: the lower and the upper ends of Woodruff's interval, at 0, 0.1, ... 6 errors."""
    replicates: dict[str, list[float]]
    """Its value under the replicates of each sample that sets it."""
    covariances: dict[str, float]
    """The covariance of its logarithm with that of each median."""
    shared_covariances: dict[str, dict[str, float]]
    """If several samples use it: the part of those covariances from each sample that sets it, after calibration."""


class Facts(TypedDict):
    version: int
    block: int
    declaration: Declaration
    sample: SampleFacts
    implicate: int
    line: int
    """The number of its median. The medians of one implicate are numbered together."""
    line_samples: list[int]
    """The samples that share that median."""
    median: MedianFacts | None


def unit_type(fields: list[tuple[str, int]]) -> np.dtype[Any]:
    return np.dtype([(name, FIELDS[name], (count,) if count else ()) for name, count in fields])


def write(facts: Facts) -> bytes:
    compressor = zlib.compressobj(9, zdict=_USUAL_FACTS)
    return compressor.compress(json.dumps(facts, separators=(",", ":")).encode()) + compressor.flush()


@functools.lru_cache(256)
def read(data: bytes) -> Facts:
    try:
        facts: Facts = json.loads(zlib.decompressobj(zdict=_USUAL_FACTS).decompress(data, _LONGEST))
        if facts["version"] == VERSION:
            return facts
    except (zlib.error, ValueError, LookupError, TypeError):
        pass
    raise InputError(UNKNOWN)
