"""How the figures were made, what was left out, and what of that could change them."""

import re
from collections.abc import Iterator

from duckstrata._report.data import Data
from duckstrata._report.exhibits import Exhibit, Section
from duckstrata._report.flaws import Flaws
from duckstrata._report.numbers import FEW_ROWS, listed, number
from duckstrata._report.request import Request
from duckstrata._report.sections import by_period

_MANY = 0.05
# What a used row may lack, and the share of such rows above which the report says so.
_LACKS = {
    "no_pre": ("income before tax", _MANY),
    "no_line": ("poverty line", _MANY),
    "zero_income": ("income above zero", 2 * _MANY),
}
_TITLES = {
    "total": "Rows in the file",
    "no_income": "Left out: no income",
    "no_weight": "Left out: no weight, or 0",
    "used": "Rows used",
    "zero_income": "Of which zero income",
    "negative_income": "Of which negative income",
    "no_pre": "Of which no income before tax",
    "no_line": "Of which no poverty line",
    "no_subgroup": "Of which no subgroup",
}


def could_matter(note: str) -> bool:
    """Whether a note from the file's reader is about more than its layout."""
    return not re.match(r"read |passed over", note)


def cautions(data: Data, notes: list[str]) -> Iterator[str]:
    """What a reader should know before quoting the figures. ``notes`` are those of the file's reader."""
    request = data.request
    rows = data.counts
    total = {name: sum(row.get(name, 0) for row in rows) for name in _TITLES}
    for note in filter(could_matter, notes):
        yield note if note[0].isupper() else f"In the file: {note}"
    dropped = total["total"] - total["used"]
    if dropped > _MANY * total["total"]:
        yield (
            f"{dropped:,} of {total['total']:,} rows ({dropped / total['total']:.0%}) are left out, for want of an "
            "income or a weight. If they differ from the rest, so would the figures."
        )
    for name, (what, many) in _LACKS.items():
        if total[name] > many * total["used"]:
            yield f"{total[name] / total['used']:.0%} of the rows used have no {what}."
    used = total["used"] // data.implicates
    if used < FEW_ROWS:
        yield f"Only {used:,} rows are used, which is too few to rely on."
    yield from Flaws(data).cautions()
    if data.is_unordered:
        yield (
            f"The values of {request.by[0]} do not show their order, so they are compared as groups. For trends, "
            "number them."
        )
    if not request.weight:
        yield "No weight was given, so every row counts alike."
    if not (request.stratum or request.psu or request.replicate_columns or request.person):
        yield (
            "No survey design was given, so rows are taken as independent. For a clustered survey the intervals are "
            "too short, and differences may be claimed too readily."
        )
    if request.replicate_columns and not (request.replicate_method or request.replicate_scale):
        yield (
            "The replicates are taken as successive differences, as in the ACS and CPS. If not, give "
            "--replicate-method."
        )
    if data.replicates_ratio:
        yield (
            f"The replicates add up to {data.replicates_ratio:.3g} times the weights. Unless that is only their unit, "
            "the intervals are wrong: give the weight that they were made for, and any further factor as --multiplier."
        )
    if len(data.periods) > 1 and not (data.is_time or request.line):
        yield f"Each group by {listed(list(request.by))} has its own poverty line. For a common one, use --subgroup."


def _source_of_errors(request: Request) -> Iterator[str]:
    """A sentence on the design behind the standard errors, if there is one."""
    if columns := request.replicate_columns:
        if request.replicate_scale:
            method = f"a multiplier of {request.replicate_scale:g}"
        else:
            method = f"the method {request.replicate_method or 'sdr'}"
        yield f"Errors come from {len(columns)} replicate weights, {columns[0]} to {columns[-1]}, with {method}."
        return
    design = {
        "strata": request.stratum,
        "PSUs": request.psu or request.person,
        "population sizes": request.fpc,
        "post-strata": request.post_stratum,
    }
    given = [f"{what} in {column}" for what, column in design.items() if column]
    if given:
        yield f"Errors allow for the {listed(given)}."


def _method(data: Data) -> Iterator[str]:
    """Sentences that say how the figures were made."""
    request = data.request
    if request.household_size:
        scaling = f"divided by the square root of {request.household_size}, as is any income before tax"
        yield f"Income is {request.income}, {scaling}."
    else:
        yield f"Income is {request.income}, as it stands in the file."
    if request.multiplier:
        yield f"Rows are weighted by {request.weight or 1} times {request.multiplier}."
    else:
        yield f"Rows are weighted by {request.weight}." if request.weight else "Rows are not weighted."
    if data.population == "households":
        yield (
            f"The figures count households, not people. To count people, give --multiplier {request.household_size}; "
            "if the rows or their weights already do, give --multiplier 1."
        )
    if request.line:
        line = request.line if isinstance(request.line, str) else f"{request.line:,.10g}"
        yield f"The poverty line is {line}."
    elif request.by:
        yield f"The poverty line is 60% of the median, for each {listed(list(request.by))}."
    else:
        yield "The poverty line is 60% of the median."
    yield from _source_of_errors(request)
    if request.imputation:
        yield (
            f"Estimates with intervals combine the implicates in {request.imputation} by Rubin's rules. Other "
            "figures pool their rows."
        )
    if len(data.periods) > 1 and request.person:
        yield "The periods are a panel."
    elif len(data.periods) > 1:
        yield f"Each {listed(list(request.by))} is taken as an independent sample."


def section(data: Data, notes: list[str]) -> Section:
    rows = data.counts
    sql = data.counts_sql
    lines = [
        (title, {r["period"]: (number(r[name], "count"), "") for r in rows})
        for name, title in _TITLES.items()
        if rows and name in rows[0]
    ]
    return Section(
        "Data and method",
        "A row with no income, or with a missing or zero weight, is left out. Zero and negative incomes are kept. A "
        "row that lacks anything else is left out only of the figures that need it.",
        [Exhibit("What was read and left out", sql, by_period(data, "Rows", lines), "Rows used")],
        [*_method(data), *(f"From the file's reader: {note}" for note in notes if not could_matter(note))],
    )
