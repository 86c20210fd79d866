"""Several measures at once, comparisons, and errors for any query."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from duckstrata._functions import common, design
from duckstrata._functions.measures import Measure, checks_of, indices_among, parse_measure, parse_measures
from duckstrata._functions.model import Check, Column, Field, Function, Option, choice, record, rows, whole
from duckstrata._kernels.base.arrays import Fields
from duckstrata._kernels.survey import quantile_groups, resample, tables

KEY_FIGURES = (
    "mean",
    "weighted_median",
    "gini",
    "quantile_ratio",
    "quintile_ratio",
    "income_share(0.9)",
    "fgt",
    "fgt(1)",
    "median_poverty_gap",
)


def declare(functions: Iterable[Function]) -> tuple[Function, ...]:
    """The functions of this family, over those of the given ones that can be measures."""
    indices = indices_among(functions)
    key_figures = [parse_measure(text, indices) for text in KEY_FIGURES]

    def chosen(measures: list[Measure] | None) -> tuple[list[Any], Fields]:
        measures = measures or key_figures
        return [m.statistic for m in measures], {"measure": [m.text for m in measures]}

    first = (
        *map(design.kept, (common.INCOME, common.WEIGHT)),
        Option(
            "measures",
            "Indices of one income that have a twin, with their options in order in brackets. NULL is the key figures: "
            + ", ".join(f"`{text}`" for text in KEY_FIGURES)
            + ".",
            None,
            "one such as 'fgt(1)', or a list of them",
            lambda text: parse_measures(text, indices),
        ),
    )
    last = (
        design.optional("line", "A known poverty line, in place of `relative_line`."),
        replace(design.RELATIVE_LINE, default=0.6),
        *design.DESIGN,
        *design.LINES,
    )

    def checks_for(options: Mapping[str, Any]) -> Iterable[Check]:
        is_against_whole = "versus" in options and options["versus"] is None
        return checks_of(options["measures"] or key_figures, is_against_whole)

    shared: dict[str, Any] = {"checks_for": checks_for, "takes_design": True, "in_money": True, "since": 2}
    return (
        Function(
            "svy_summary",
            "The key figures, or any measures, with standard errors and design effects.",
            (*first, *last),
            rows(
                design.DOMAIN,
                design.MEASURE,
                *design.ESTIMATE,
                Field("deff", "The variance over that of a simple random sample of the same size."),
            ),
            lambda measures, **rest: tables.estimate(*chosen(measures), with_deff=True, **rest),
            common.SURVEY
            + "SELECT measure, estimate, se, deff\nFROM svy_summary(survey, disposable_income, weight, stratum "
            ":= state)",
            **shared,
        ),
        Function(
            "svy_compare",
            "Is it different? Each domain against another, against the whole sample, or against another income.",
            (
                *first,
                Option("versus", "The domain to compare with. It gets no row.", None, "a value of `domain`", str),
                design.optional("baseline", "The income to compare with, on the same rows."),
                choice("contrast", "How the two are compared.", "difference", "ratio"),
                *last,
            ),
            rows(
                design.DOMAIN,
                design.MEASURE,
                Field("value", "The measure in the domain."),
                Field("reference", "The measure that it is compared with."),
                Field("estimate", "`value` minus, or over, `reference`."),
                *design.ERRORS,
                Field("p_value", "Two-sided, against no difference."),
            ),
            lambda measures, versus, contrast, **rest: tables.compare(
                *chosen(measures), versus, contrast == "ratio", **rest
            ),
            common.SURVEY + "SELECT domain, measure, value, reference, se, p_value\n"
            "FROM svy_compare(survey, disposable_income, weight, ['gini', 'fgt'], domain := region, versus := 'West')",
            details="With neither `versus` nor `baseline`, the reference is the whole sample. Under `baseline`, a "
            "row must have both incomes, and each has its own relative line unless `line_from` fixes one.",
            **shared,
        ),
        Function(
            "svy_quantile_groups",
            "A decile table with standard errors, which include those of the groups' bounds.",
            (
                design.kept(common.INCOME),
                design.kept(common.WEIGHT),
                common.GROUPS,
                design.kept(common.RANKED_BY),
                common.CUTS,
                *design.DESIGN,
            ),
            rows(design.DOMAIN, common.RANK, design.MEASURE, *design.ESTIMATE[:-1]),
            quantile_groups.estimate,
            common.SURVEY + "SELECT rank, measure, estimate, se\n"
            "FROM svy_quantile_groups(survey, disposable_income, weight, cuts := [0.5, 0.9], stratum := state)",
            details="Each group has a row for its `mean` and one for its `income_share`, as `quantile_groups` gives "
            "them. Each domain has its own bounds.",
            takes_design=True,
            in_money=True,
            since=3,
        ),
        Function(
            "resample",
            "The source's rows once for each bootstrap replicate, to put an error on any query.",
            (
                replace(common.WEIGHT, keep_zero=True),
                common.STRATUM,
                common.PSU,
                whole("draws", "The number of replicates.", 200, 1, 100_000),
                common.SEED,
            ),
            rows(
                Field("replicate", "From 1; 0 is the sample itself.", "BIGINT"),
                Field("replicate_weight", "The weight to use in that replicate."),
            ),
            resample.resample,
            common.SURVEY + "SELECT replicate, count(*) AS rows\n"
            "FROM resample(survey, weight, stratum := state, draws := 2) GROUP BY replicate ORDER BY replicate",
            details="It is Rao and Wu's bootstrap. A stratum with one PSU is an error, and so is a result of over "
            f"{resample.MOST_ROWS:,} rows.",
            kind="replicates",
            takes_design=True,
            smooth=True,
            since=2,
        ),
        Function(
            "resample_error",
            "The standard error and interval of an estimate, from its value in each replicate of `resample`.",
            (
                Column("estimate", "The value, on a row for each replicate.", keep_missing=True),
                Column("replicate", "The replicate's number."),
                replace(common.LEVEL, default=0.95),
            ),
            record(
                Field("estimate", "The value in replicate 0."),
                Field("se", "The others' root mean square distance from it."),
                *design.ERRORS[1:3],
            ),
            resample.resample_error,
            "WITH e(replicate, gini) AS (VALUES (0, 0.40), (1, 0.43), (2, 0.36), (3, 0.40))\nFROM resample_error(e, "
            "gini, replicate)",
            details="The interval is by percentiles. Replicates without an estimate are left out, with a warning.",
            smooth=True,
            in_money=True,
            since=2,
        ),
    )
