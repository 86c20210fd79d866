"""Redistribution and re-ranking."""

from dataclasses import replace

from duckstrata._functions import common
from duckstrata._functions.model import Column, Field, Function, record, rows
from duckstrata._kernels.inequality import reranking

PRE = Column("pre", "Income before taxes and transfers.")
POST = Column("post", "Income after taxes and transfers.")
_RERANKED = Field("reranked_pairs", "The number of pairs of rows that swap places, unweighted.", "BIGINT")
_INCIDENCE = Field("incidence", "Re-ranked pairs over possible pairs, unweighted.")

FUNCTIONS = (
    Function(
        "apk_rerank",
        "How much taxes and transfers reorder households (Atkinson-Plotnick-Kakwani), and how much they redistribute.",
        (PRE, POST, replace(common.SUBGROUP, default="all"), common.WEIGHT),
        record(
            Field("apk", "The re-ranking index: `gini_post` - `concentration`."),
            Field("within_groups", "The part from swaps inside a subgroup."),
            Field("across_groups", "The part from swaps between members of different subgroups."),
            Field("between_means", "The index of the subgroup means. It is not a measure of re-ranking among rows."),
            Field("overlap_term", "`across_groups` - `between_means`. Not a measure of re-ranking; can be negative."),
            Field("gini_pre", "The Gini index before tax."),
            Field("gini_post", "The Gini index after tax."),
            Field("concentration", "The concentration of `post` ranked by `pre`, with ties ordered by `post`."),
            Field("redistribution", "`gini_pre` - `gini_post`, which equals `vertical` - `horizontal` - `apk`."),
            Field("vertical", "The fall in the Gini index if equals were treated equally and nobody swapped places."),
            Field("horizontal", "What is lost by treating equal pre-tax incomes unequally."),
            Field("kakwani", "Kakwani's progressivity of the net tax `pre` - `post`; NULL if that sums to zero."),
            _RERANKED,
            _INCIDENCE,
            common.N,
            common.N_GROUPS,
        ),
        reranking.apk_rerank,
        common.SURVEY + "SELECT apk, within_groups, across_groups, redistribution, incidence\n"
        "FROM apk_rerank(survey, market_income, disposable_income, region, weight)",
        smooth=True,
        details="A tie, before or after tax, is never a re-ranking. The third argument is the subgroup: without one, "
        "name the weight, as in `apk_rerank(pre, post, weight := w)`.",
    ),
    Function(
        "apk_by_pair",
        "Inequality and re-ranking for each pair of subgroups.",
        (PRE, POST, common.SUBGROUP, common.WEIGHT),
        rows(
            *common.PAIR,
            Field("gini_pre", "The pair's part of the Gini index before tax."),
            Field("gini_post", "The pair's part of the Gini index after tax."),
            Field("apk", "The pair's part of the re-ranking index."),
            _RERANKED,
            Field("possible_pairs", "The number of pairs of rows.", "BIGINT"),
            _INCIDENCE,
            Field("pairs_introduced", "Swaps after which the member of `subgroup` is the richer.", "BIGINT"),
            Field("pairs_eliminated", "Swaps after which the member of `other` is the richer.", "BIGINT"),
            Field("apk_introduced", "The part of `apk` from the first kind."),
            Field("apk_eliminated", "The part of `apk` from the second kind."),
        ),
        reranking.apk_by_pair,
        common.SURVEY + "SELECT subgroup, other, apk, reranked_pairs, pairs_introduced\n"
        "FROM apk_by_pair(survey, market_income, disposable_income, children > 0, weight)",
        smooth=True,
        details="Subgroups are ordered by their post-tax means. The last four fields are NULL within a subgroup.",
    ),
)
