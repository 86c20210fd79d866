"""Poverty."""

from dataclasses import replace

from duckstrata._functions import common
from duckstrata._functions.model import Check, Column, Field, Function, real, record, rows, whole
from duckstrata._kernels.poverty import measures
from duckstrata._kernels.survey import influence, second_order, shapes

ALPHA = real(
    "alpha", "0 counts the poor, 1 averages their gaps, 2 their squared gaps.", 0, "zero or more", lambda a: a >= 0
)
LATER = Column("later", "False for the first period and true for the second.")
PERSON = Column("person", "Who the row belongs to, of any type.", "label")
KNOWN_PERSON = Check("a NULL person", "filter them out, or give each an identifier", lambda a: a["person"].missing())
INNER_POINTS = whole("points", common.POINTS.doc, 100, 2, 100_000)
SHARE_OF_MEDIAN = real(
    "share", "The share of the median.", 0.6, "above 0 and at most 10, such as 0.6", lambda s: 0 < s <= 10
)
_SHOWN = "disposable_income, weight, line := 20000"

FUNCTIONS = (
    common.index(
        "fgt",
        "The Foster-Greer-Thorbecke indices: the poverty rate, the poverty gap and its severity.",
        measures.fgt,
        influence.fgt,
        common.LINE,
        ALPHA,
        slope=influence.fgt_slope,
        shape=shapes.fgt,
        nature="mean",
        shown=_SHOWN,
        details="A gap is 1 - income / line, so a negative income has a gap above 1.",
        checks=common.LINE_CHECKS,
    ),
    common.index(
        "watts",
        "Watts's index: the mean of ln(line / income), counting only the poor.",
        measures.watts,
        influence.watts,
        common.LINE,
        slope=influence.watts_slope,
        shape=shapes.POSITIVE,
        shown="greatest(disposable_income, 100), weight, line := 20000",
        checks=(*common.LINE_CHECKS, replace(common.POSITIVE_INCOME, remedy="filter them out, or use fgt")),
    ),
    common.index(
        "sst",
        "The Sen-Shorrocks-Thon index: the poverty gap times 1 plus the Gini index of everyone's gaps.",
        measures.sst,
        influence.sst,
        common.LINE,
        slope=influence.sst_slope,
        shape=shapes.FRACTION,
        shown=_SHOWN,
        checks=common.LINE_CHECKS,
    ),
    common.index(
        "median_poverty_gap",
        "How far the median poor person is below the line, as a fraction of it.",
        measures.median_poverty_gap,
        influence.median_poverty_gap,
        common.LINE,
        slope=influence.median_poverty_gap_slope,
        second_order=second_order.unknown,
        shape=shapes.POVERTY,
        shown=_SHOWN,
        details="This is Eurostat's relative median at-risk-of-poverty gap. It is NULL when nobody is poor.",
        checks=common.LINE_CHECKS,
    ),
    common.index(
        "poverty_line",
        "A relative poverty line: a share of the median income.",
        measures.poverty_line,
        influence.poverty_line,
        SHARE_OF_MEDIAN,
        in_money=True,
        second_order=second_order.poverty_line,
        shape=shapes.MEDIAN,
        details="Each group gets its own line. For a national line, declare `line_from` in `svy_design`.",
    ),
    Function(
        "tip_curve",
        "The TIP curve, which shows the incidence, intensity and inequality of poverty.",
        (common.INCOME, common.WEIGHT, common.LINE, common.POINTS),
        rows(
            common.P,
            Field("tip", "The largest p of the gaps, summed over the whole population. It ends at the poverty gap."),
        ),
        measures.tip_curve,
        common.SURVEY + f"FROM tip_curve(survey, {_SHOWN}, points := 5)",
        checks=common.LINE_CHECKS,
    ),
    Function(
        "growth_incidence",
        "The growth of each quantile between two periods.",
        (common.INCOME, LATER, common.WEIGHT, INNER_POINTS),
        rows(
            common.P,
            Field("growth", "The change in the log of the quantile; NULL if either quantile is not positive."),
            Field("mean_growth", "The change in the log of the mean, the same on every row."),
        ),
        measures.growth_incidence,
        "WITH survey AS (FROM sample_households() WHERE year <> 2013)\n"
        "FROM growth_incidence(survey, disposable_income, year = 2014, weight, points := 4)",
        details="It is NULL unless both periods have rows. Put incomes in constant prices first.",
        checks=(common.true_or_false("later"),),
    ),
    Function(
        "poverty_change",
        "A change in poverty, split into the growth of the mean and the change in the distribution.",
        (common.INCOME, LATER, common.WEIGHT, common.LINE, ALPHA),
        record(
            Field("change", "The later FGT index minus the first."),
            Field("growth", "The part that growth explains: Shapley's mean over the two base periods."),
            Field("redistribution", "The rest."),
            Field("growth_base", "Datt and Ravallion's: the change if only the first period's mean had moved."),
            Field("redistribution_base", "The change if only its Lorenz curve had moved."),
            Field("residual", "`change` minus those two."),
        ),
        measures.poverty_change,
        "WITH survey AS (FROM sample_households() WHERE year <> 2013)\n"
        "FROM poverty_change(survey, disposable_income, year = 2014, weight, line := 20000)",
        details="Growth is that of the mean of income / line, so either put incomes in constant prices, or give each "
        "period its own line. It is NULL unless both periods have rows, and the parts are NULL unless both means are "
        "positive.",
        checks=(*common.LINE_CHECKS, common.true_or_false("later")),
        since=2,
    ),
    Function(
        "chronic_poverty",
        "Poverty in a panel, split into a chronic and a transient part.",
        (common.INCOME, PERSON, common.WEIGHT, common.LINE, ALPHA),
        record(
            Field("total", "The FGT index of all rows."),
            Field("chronic", "The FGT index with each row's income / line replaced by its person's weighted mean."),
            Field("transient", "`total` - `chronic`. It can be negative when `alpha` is below 1."),
            common.N,
            Field("n_persons", "The number of people.", "BIGINT"),
        ),
        measures.chronic_poverty,
        "WITH panel(person, income) AS (VALUES (1, 6), (1, 8), (2, 5), (2, 25), (3, 30), (3, 40))\n"
        "FROM chronic_poverty(panel, income, person, line := 10, alpha := 1)",
        details="Give a row for each person and period. A person counts once for each of their rows.",
        checks=(*common.LINE_CHECKS, KNOWN_PERSON),
    ),
)
