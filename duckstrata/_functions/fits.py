"""Questions to ask of Bayesian fits."""

from dataclasses import replace

from duckstrata._functions import common
from duckstrata._functions.bayes import DIAGNOSTICS, DRAW, SUMMARY
from duckstrata._functions.model import REQUIRED, Column, Field, Function, real, record, rows
from duckstrata._functions.poverty import INNER_POINTS
from duckstrata._kernels.bayes import lorenz, questions, stored

_FIT = Column("fit", "A result of `bayes_fit`.", "records", fields=stored.MIXTURE_FIELDS)
_TWO = (
    replace(_FIT, name="fit_a", doc="A result of `bayes_fit`; for growth, the earlier period's."),
    replace(_FIT, name="fit_b", doc="Another, from an independent sample. It may have another number of draws."),
)
_LINE = real("line", "The poverty line.", REQUIRED, "a positive number", lambda line: line > 0)
_OPTIONAL_LINE = replace(_LINE, doc="The poverty line. Without it, the results that need it are NULL.", default=None)
_GROWTH = rows(
    common.P,
    *SUMMARY,
    Field("prob_growth", "The probability that the quantile grew."),
    Field("prob_above_mean", "The probability that it grew faster than the mean."),
)
_GROWTH_DETAILS = "Growth is the change in the log of a quantile. It is NULL where a draw's quantile is not positive."


def _example(select: str, maker: str = "bayes_fit", options: str = ", components := 2, draws := 200") -> str:
    years = {"a": 2012, "b": 2014} if "(a, b" in select else {"fit": 2014}
    fits = (
        f"{maker}(if(year = {year}, disposable_income, NULL), weight{options}) AS {name}"
        for name, year in years.items()
    )
    return "WITH fits AS (\n    SELECT " + ",\n           ".join(fits) + f"\n    FROM sample_households())\n{select}"


def _each(fields: str, call: str, where: str = "") -> str:
    return f"SELECT {fields}\nFROM fits, unnest({call}) t(r){where} ORDER BY 1"


FUNCTIONS = (
    Function(
        "bayes_draws",
        "The indices of each posterior draw, for questions of your own.",
        (_FIT, _OPTIONAL_LINE),
        rows(
            DRAW,
            Field("mean", "The mean income."),
            Field("median", "The median income."),
            Field("gini", "The Gini index."),
            Field("headcount", "The poverty rate: FGT with alpha 0."),
            Field("gap", "FGT with alpha 1."),
            Field("severity", "FGT with alpha 2."),
            Field("watts", "Watts's index; NULL if there is a mass at zero."),
            Field("sst", "The Sen-Shorrocks-Thon index."),
        ),
        questions.bayes_draws,
        _example(_each("avg((r.headcount > 0.15)::INT) AS chance_above_15_percent", "bayes_draws(fit, 20000)")),
        kind="scalar",
    ),
    Function(
        "bayes_indices",
        "Posterior summaries of the mean, median, Gini index and poverty measures, with convergence diagnostics.",
        (_FIT, _OPTIONAL_LINE, common.LEVEL),
        rows(
            Field("measure", "The name of one of the eight indices of `bayes_draws`.", "VARCHAR"),
            *SUMMARY,
            *DIAGNOSTICS,
        ),
        questions.bayes_indices,
        _example(
            _each("r.measure, round(r.estimate, 2) AS estimate", "bayes_indices(fit, 20000)", " WHERE r.estimate < 1")
        ),
        kind="scalar",
    ),
    Function(
        "bayes_tip",
        "The TIP curve with a credible band.",
        (_FIT, _LINE, common.POINTS, common.LEVEL),
        rows(common.P, *SUMMARY),
        questions.bayes_tip,
        _example(_each("r.p, round(r.estimate, 2) AS tip", "bayes_tip(fit, 20000, points := 5)")),
        kind="scalar",
    ),
    Function(
        "bayes_tip_dominance",
        "The probability that one population has less poverty than another, by every gap-based measure.",
        (*_TWO, _LINE, common.LEVEL),
        record(
            Field("a_dominates", "The probability that A's TIP curve is nowhere above B's, and somewhere below."),
            Field("b_dominates", "The same for B."),
            Field("a_lower_headcount", "The probability that A has the lower poverty rate."),
            Field(
                "curves_differ",
                "Whether the pointwise interval of the curves' difference leaves out 0 at some p. It is no test: it is "
                "often true for two samples of one population.",
                "BOOLEAN",
            ),
        ),
        questions.bayes_tip_dominance,
        _example("SELECT unnest(bayes_tip_dominance(a, b, 20000)) FROM fits"),
        details="The curves are compared from p = 0.01 to the larger poverty rate.",
        kind="scalar",
    ),
    Function(
        "bayes_tip_difference",
        "A's TIP curve minus B's, with a band that holds for the whole curve at once.",
        (*_TWO, _LINE, common.POINTS, common.LEVEL),
        rows(common.P, *SUMMARY[:2], Field("ci_low", "The band's lower edge."), Field("ci_high", "Its upper edge.")),
        questions.bayes_tip_difference,
        _example(_each("r.p, round(r.estimate, 2) AS difference", "bayes_tip_difference(a, b, 20000, points := 5)")),
        details="A share `level` of the draws lies inside the band at every p. So the curves differ if it leaves out "
        "0 anywhere.",
        kind="scalar",
        since=2,
    ),
    Function(
        "bayes_gic",
        "The growth incidence curve with a credible band, from two mixture fits.",
        (*_TWO, INNER_POINTS, common.LEVEL),
        _GROWTH,
        questions.bayes_gic,
        _example(_each("r.p, round(r.estimate, 2) AS growth", "bayes_gic(a, b, points := 4)")),
        details=_GROWTH_DETAILS,
        kind="scalar",
    ),
    Function(
        "bayes_gic_dominance",
        "The probability that growth reached everyone, reached all the poor, and favoured the poor.",
        (*_TWO, _OPTIONAL_LINE),
        record(
            Field("first_order", "The probability that every percentile grew."),
            Field("restricted", "The probability that every percentile up to the larger poverty rate grew."),
            Field("pro_poor", "The probability that each of those grew faster than the mean."),
        ),
        questions.bayes_gic_dominance,
        _example("SELECT unnest(bayes_gic_dominance(a, b, 20000)) FROM fits"),
        details="A percentile that is zero in both periods is passed over.",
        kind="scalar",
    ),
    Function(
        "bayes_lorenz_gic",
        "The growth incidence curve with a credible band, from two fits of Kakwani's Lorenz curve.",
        (
            *(
                replace(fit, doc=fit.doc.replace("bayes_fit", "bayes_lorenz_fit"), fields=stored.LORENZ_FIELDS)
                for fit in _TWO
            ),
            INNER_POINTS,
            common.LEVEL,
        ),
        _GROWTH,
        lorenz.bayes_lorenz_gic,
        _example(
            _each("r.p, round(r.estimate, 2) AS growth", "bayes_lorenz_gic(a, b, points := 4)"), "bayes_lorenz_fit", ""
        ),
        details=_GROWTH_DETAILS,
        kind="scalar",
    ),
)
