"""Inequality by subgroup."""

from dataclasses import replace
from functools import partial

from duckstrata._functions import common
from duckstrata._functions.inequality import ALPHA, ENTROPY_CHECKS
from duckstrata._functions.model import Column, Field, Function, Option, Result, choice, flag, record, rows, whole
from duckstrata._kernels.inequality import entropy, gini, point_measures, two_step

_ARGUMENTS = (common.INCOME, common.SUBGROUP, common.WEIGHT)
_PARTS = (
    Field("within_groups", "The part from comparisons inside a subgroup."),
    Field("between_groups", "The part from comparisons between subgroups."),
)
_CONTRIBUTION = Field("contribution", "Its part of the index. The parts sum to the index, and can be negative.")
_TWO_STEP = (
    choice("measure", "The index to split.", *point_measures.MEASURES),
    flag("midranks", "For the Gini index, use n_h / N for the paper's (n_h - 1) / N, as R's ineqJD does."),
)


def _split(name: str) -> Result:
    return record(Field(name, "The index: the sum of the next two fields."), *_PARTS, common.N, common.N_GROUPS)


def _two_step(measure: str) -> Function:
    return Function(
        f"{measure}_decompose",
        f"{measure.title()}'s index within and between subgroups, by Zenga and Valli's two steps.",
        _ARGUMENTS,
        _split(measure),
        partial(two_step.decompose, measure=measure),
        common.SURVEY + f"FROM {measure}_decompose(survey, disposable_income, region, weight)",
        stacked=True,
        smooth=True,
    )


def _names(texts: list[str | None]) -> list[str | None]:
    if None in texts or len(set(texts)) < len(texts):
        raise ValueError
    return texts


FUNCTIONS = (
    Function(
        "gini_decompose",
        "The Gini index split into inequality within subgroups, between them, and their overlap.",
        (*_ARGUMENTS, choice("method", "Whose decomposition to use.", "dagum", "two_step")),
        record(
            Field("gini", "The Gini index: the sum of the next three fields."),
            *_PARTS,
            Field("overlap", "The part that arises because the subgroups' incomes overlap; 0 under 'two_step'."),
            common.N,
            common.N_GROUPS,
        ),
        two_step.gini_decompose,
        "SELECT year, unnest(gini_decompose(disposable_income, region, weight))\n"
        "FROM sample_households() GROUP BY year ORDER BY year",
        stacked=True,
        smooth=True,
    ),
    Function(
        "gini_by_group",
        "Each subgroup's size, mean, own Gini index and part of Dagum's within term.",
        _ARGUMENTS,
        rows(
            common.SUBGROUP_NAME,
            common.N,
            common.POPULATION_SHARE,
            common.INCOME_SHARE,
            common.MEAN,
            common.OWN_GINI,
            Field("within_groups", "Its part of the `within_groups` of `gini_decompose`."),
        ),
        gini.gini_by_group,
        common.SURVEY + "FROM gini_by_group(survey, disposable_income, region, weight)",
        smooth=True,
    ),
    Function(
        "gini_by_pair",
        "What each pair of subgroups adds to the Gini index, in Dagum's decomposition.",
        _ARGUMENTS,
        rows(
            *common.PAIR,
            Field("contribution", "The pair's part of the Gini index. For a subgroup with itself, its within term."),
            Field("between_groups", "The part due to the gap between the two means."),
            Field(
                "overlap", "The part due to members of the poorer subgroup who are richer than members of the other."
            ),
        ),
        gini.gini_by_pair,
        common.SURVEY + "FROM gini_by_pair(survey, disposable_income, children > 0, weight)",
        smooth=True,
    ),
    _two_step("bonferroni"),
    _two_step("zenga"),
    Function(
        "entropy_decompose",
        "Generalised entropy within and between subgroups.",
        (*_ARGUMENTS, ALPHA),
        _split("entropy"),
        entropy.entropy_decompose,
        common.SURVEY + "FROM entropy_decompose(survey, disposable_income, region, weight, alpha := 2)",
        details="Between is the index of the subgroup means. Incomes are limited as in `generalized_entropy`.",
        stacked=True,
        checks=ENTROPY_CHECKS,
        smooth=True,
    ),
    Function(
        "contributions_by_group",
        "Each subgroup's contribution to the Gini, Bonferroni or Zenga index, by the two-step method.",
        (*_ARGUMENTS, *_TWO_STEP),
        rows(common.SUBGROUP_NAME, _CONTRIBUTION, *_PARTS),
        two_step.contributions_by_group,
        common.SURVEY + "FROM contributions_by_group(survey, disposable_income, region, weight, measure := 'zenga')",
        smooth=True,
    ),
    Function(
        "contributions_by_pair",
        "The two-step contributions for every ordered pair of subgroups.",
        (*_ARGUMENTS, *_TWO_STEP),
        rows(
            Field("subgroup", "The subgroup whose lower mean is compared (the paper's l).", "VARCHAR"),
            Field("other", "The subgroup that it is compared with (the paper's g).", "VARCHAR"),
            _CONTRIBUTION,
        ),
        two_step.contributions_by_pair,
        common.SURVEY + "FROM contributions_by_pair(survey, disposable_income, children > 0, weight)",
        smooth=True,
    ),
    Function(
        "contributions_by_band",
        "The two-step contributions of each subgroup in each band of the distribution.",
        (*_ARGUMENTS, *_TWO_STEP, whole("bands", "The number of bands of equal population.", 5, 1, 1000)),
        rows(
            Field("band", "1 is the poorest band.", "BIGINT"),
            Field("p_low", "The fraction of the population at which the band starts."),
            Field("p_high", "The fraction at which it ends."),
            common.SUBGROUP_NAME,
            _CONTRIBUTION,
            *_PARTS,
        ),
        two_step.contributions_by_band,
        common.SURVEY + "FROM contributions_by_band(survey, disposable_income, children > 0, weight, bands := 2)",
        details="A band gathers the point measures at its incomes. These look at everyone poorer, so a subgroup "
        "contributes to the bands above its own incomes too.",
        smooth=True,
    ),
    Function(
        "contributions_by_source",
        "Each income source's contribution to an index, jointly with subgroups.",
        (
            Column("sources", "The amounts that add up to income, such as `[wages, pensions, -tax]`.", "numbers"),
            common.WEIGHT,
            Option("names", "NULL numbers the sources.", None, "a list of distinct names", _names, is_list=True),
            replace(common.SUBGROUP, default="all"),
            *_TWO_STEP,
        ),
        rows(
            Field("source", "The source's name, or `source_1`, `source_2` and so on.", "VARCHAR"),
            common.SUBGROUP_NAME,
            Field("income_share", "The subgroup's income from this source, over everyone's total income."),
            _CONTRIBUTION,
            *_PARTS,
        ),
        two_step.contributions_by_source,
        common.SURVEY + "SELECT source, income_share, contribution\n"
        "FROM contributions_by_source(survey, [market_income, disposable_income - market_income], weight,\n"
        "                             names := ['market', 'net transfers'])",
        details="A NULL among the sources drops the row: use `coalesce` where it means zero.",
        smooth=True,
    ),
)
