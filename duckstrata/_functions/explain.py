"""Asking why: regression on any measure, and composition against structure."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from duckstrata._functions import common, design
from duckstrata._functions.measures import Measure, checks_of, indices_among, parse_measures
from duckstrata._functions.model import REQUIRED, Check, Column, Field, Function, Option, rows
from duckstrata._kernels.base.arrays import Fields, given
from duckstrata._kernels.base.control import InputError
from duckstrata._kernels.explain import composition, regression, rif
from duckstrata._kernels.explain.covariates import MOST_TERMS
from duckstrata._kernels.survey import second_order

_COVARIATES = Column(
    "covariates",
    "A record whose fields name the terms, such as `struct_pack(age, region)`, or a list of numbers. A boolean is 0 or "
    f"1. Text has a term for each level but the first, in an ENUM's order or else sorted. There are {MOST_TERMS} terms "
    "at most. A row with a NULL among them counts only in the design.",
    "covariates",
    keep_missing=True,
)
_DATA = (design.kept(common.INCOME), _COVARIATES, design.kept(common.WEIGHT))
_LINE = design.optional("line", "A known poverty line, in place of `relative_line`.")
_RELATIVE_LINE = replace(design.RELATIVE_LINE, default=common.USUAL_SHARE)
_HELD_LINE = replace(_RELATIVE_LINE, doc="In place of `line`: that share of the median. It is held at its estimate.")
_TERM = Field("term", "The covariate, with `=level` for a text's level.", "VARCHAR")
_P_VALUE = Field("p_value", "Two-sided, against zero.")
_PEOPLE = (
    "WITH people AS (SELECT *, disposable_income / sqrt(household_size) AS income, children > 0 AS has_children\n"
    "                FROM sample_households(){})\n"
)


def _with_a_rif(text: str, indices: Mapping[str, Function], needs_errors: bool) -> list[Measure]:
    measures = parse_measures(text, indices)
    for measure in measures:
        if measure.function.nature == "total":
            raise InputError(f"{measure.text!r} has no RIF, since it grows with the population; use 'mean'")
        if needs_errors and measure.function.second_order is second_order.unknown:
            raise InputError(f"the errors of slopes are not known for {measure.text!r}; use 'fgt(1)', or assign_rif")
    return measures


def _planned(measures: list[Measure]) -> tuple[list[Any], list[str]]:
    return [measure.statistic for measure in measures], [measure.text for measure in measures]


def _assign_rif(measure: Measure, **arguments: Any) -> Fields:
    declared = arguments.setdefault("declared", None)
    if declared and measure.function.slope and given(arguments["line"]) is None and not declared.has_median:
        raise InputError(common.NO_MEDIAN)
    return rif.assign_rif(measure.statistic, **arguments)


def _own_checks(options: Mapping[str, Any]) -> Iterator[Check]:
    """The checks of `assign_rif`'s measure, each given that measure's options."""
    measure = options["measure"]
    for check in measure.function.checks:

        def faulty(arguments: Mapping[str, Any], check: Check = check) -> Any:
            return check.rows({**arguments, **measure.options})

        yield replace(check, rows=faulty)


def declare(functions: Iterable[Function]) -> tuple[Function, ...]:
    """The functions of this family, over those of the given ones that can be measures."""
    indices = indices_among(functions)

    def measures(default: str) -> Option:
        doc = "Any of those of `svy_summary` but `total` and `median_poverty_gap`."
        valid = "one such as 'fgt(1)', or a list of them"
        return Option("measures", doc, default, valid, lambda text: _with_a_rif(text, indices, needs_errors=True))

    def one_measure(text: str) -> Measure:
        (measure,) = _with_a_rif(text, indices, needs_errors=False)
        return measure

    shared: dict[str, Any] = {
        "checks_for": lambda options: checks_of(options["measures"], is_whole_used=False),
        "takes_design": True,
        "since": 3,
    }
    return (
        Function(
            "svy_regress",
            "Survey regression of the mean, a poverty rate, a quantile, the Gini index or any other measure.",
            (*_DATA, measures("mean"), _LINE, _HELD_LINE, *design.DESIGN, *design.LINES),
            rows(
                design.DOMAIN,
                design.MEASURE,
                _TERM,
                Field("estimate", "The slope of the measure's RIF."),
                *design.ERRORS,
                _P_VALUE,
                design.ESTIMATE[-1],
            ),
            lambda measures, **rest: regression.regress(*_planned(measures), **rest),
            _PEOPLE.format(" WHERE year = 2014") + "SELECT term, estimate, se, p_value\n"
            "FROM svy_regress(people, income, struct_pack(has_children, region), weight, 'fgt', stratum := state)",
            details="`intercept` is first. Before its levels, a text has a row of its own with the joint test's "
            "`p_value`. A term that is constant, or repeats earlier ones, is NULL. The errors allow for the RIF being "
            "estimated.",
            in_money=True,
            **shared,
        ),
        Function(
            "assign_rif",
            "Every row of the source, with its recentred influence on a measure.",
            (
                common.INCOME,
                common.WEIGHT,
                Option("measure", "One of those of `svy_summary` but `total`.", "gini", "one measure", one_measure),
                replace(_LINE, keep_missing=False),
                replace(_HELD_LINE, doc="In place of `line`: that share of a design's median, or else the group's."),
            ),
            rows(Field("rif", "The measure plus the row's centred influence on it; NULL where the row is left out.")),
            _assign_rif,
            common.SURVEY + "SELECT region, weighted_mean(rif, weight) AS rif\n"
            "FROM assign_rif(survey, disposable_income, weight) GROUP BY region ORDER BY region",
            details="The weighted mean of `rif` is the measure. Errors that take `rif` as known can be a fifth off, "
            "so use `svy_regress` for slopes.",
            kind="rows",
            checks_for=_own_checks,
            takes_design=True,
            since=3,
        ),
        Function(
            "svy_explain",
            "How much of a difference between two years or groups is their composition, covariate by covariate.",
            (
                *_DATA,
                measures("gini"),
                Option("versus", "The domain to compare with. It gets no row.", REQUIRED, "a value of `domain`", str),
                _LINE,
                _RELATIVE_LINE,
                *design.DESIGN,
                *design.LINES,
            ),
            rows(
                design.DOMAIN,
                design.MEASURE,
                Field("part", "`difference`, `composition` or `structure`.", "VARCHAR"),
                Field("term", "`all`; or, for the composition, a covariate or the `remainder`.", "VARCHAR"),
                Field("estimate", "The part's size, in the measure's own unit."),
                *design.ERRORS,
                _P_VALUE,
            ),
            lambda measures, **rest: composition.explain(*_planned(measures), **rest),
            _PEOPLE.format("") + "SELECT part, term, estimate, se\n"
            "FROM svy_explain(people, income, struct_pack(head_age, has_children), weight, versus := 2012,\n"
            "                 domain := year, stratum := (year, state))\nWHERE domain = '2014'",
            details="The composition is how the measure in `versus` would change if its covariates were distributed as "
            "the domain's are. The structure is the rest of the difference, and is no cause.",
            **shared,
        ),
    )
