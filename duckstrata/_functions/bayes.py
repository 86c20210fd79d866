"""Bayesian samplers: aggregates that give a fit, or a model's summaries."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from duckstrata._functions import common
from duckstrata._functions.design import kept
from duckstrata._functions.model import Check, Column, Field, Function, added, choice, real, rows, whole
from duckstrata._functions.poverty import ALPHA, KNOWN_PERSON, LATER, PERSON
from duckstrata._kernels.bayes import check, design, dynamics, lorenz, mixture_sampler, panel, switching
from duckstrata._kernels.classes.mixture import MAX_COMPONENTS

DRAW = Field("draw", "The draw's number, from 1.", "INTEGER")
SUMMARY = (
    Field("estimate", "The posterior mean."),
    Field("sd", "The posterior standard deviation."),
    Field("ci_low", "The lower end of the equal-tailed credible interval."),
    Field("ci_high", "The upper end."),
)
DIAGNOSTICS = (
    Field("rhat", "Split R-hat. Above 1.05, the chains disagree: ask for more draws."),
    Field("ess", "The effective number of draws."),
)
_SAMPLING = (whole("draws", "The number of posterior draws to keep.", 1000, 1, 100_000), common.SEED)
_COVARIATES = Column("covariates", "A list of numeric columns. An intercept is always included.", "numbers", ())
_LOG_CHECKS = (
    *common.LINE_CHECKS,
    replace(common.POSITIVE_INCOME, remedy="the model is for log income, so filter them out"),
)
_FIT_ARGUMENTS = (
    *map(kept, (common.INCOME, common.WEIGHT)),
    whole("components", "The number of log-normals. NULL lets BIC choose up to 6.", None, 1, MAX_COMPONENTS),
    *_SAMPLING,
    *added(2, common.STRATUM, common.PSU),
)

_MODELS = (
    Function(
        "bayes_check",
        "Whether a fit describes the data: its main figures beside the sample's own.",
        (*_FIT_ARGUMENTS, replace(common.GROUP_LINE, doc="A poverty line, the same on every row of a group.")),
        rows(
            Field("measure", "`mean`, `median`, `gini` and, with a line, `headcount` and `gap`.", "VARCHAR"),
            SUMMARY[0],
            Field("ci_low", "The lower end of the 90% credible interval."),
            SUMMARY[3],
            Field("direct", "The sample's own figure."),
            Field("direct_se", "Its design-based standard error."),
            DIAGNOSTICS[0],
            Field("agrees", "Whether `estimate` is within two `direct_se` of `direct`.", "BOOLEAN"),
        ),
        check.bayes_check,
        common.SURVEY + "SELECT measure, direct, agrees\n"
        "FROM bayes_check(survey, disposable_income, weight, components := 1, line := 20000)",
        details="It makes the fit that `bayes_fit` makes from the same arguments. The fit counts negative incomes as "
        "zero, and `direct` does not. Where `direct_se` is 0, as when nobody is poor, no fit agrees.",
        prepare=design.blanked,
        takes_design=True,
        checks=common.LINE_CHECKS,
        since=2,
    ),
    Function(
        "bayes_fit",
        "A fit of a log-normal mixture to the incomes, to keep and to question.",
        _FIT_ARGUMENTS,
        rows(
            DRAW,
            Field("component", "From 1, by rising median. 0, if present, is the mass at zero.", "INTEGER"),
            Field("share", "The component's share of the population."),
            Field("mu", "Its mean of log income; NULL for component 0."),
            Field("sigma", "Its standard deviation of log income; NULL for component 0."),
        ),
        mixture_sampler.bayes_fit,
        common.SURVEY + "SELECT component, round(avg(share), 1) AS share, round(avg(mu)) AS mu\n"
        "FROM bayes_fit(survey, disposable_income, weight, components := 2, draws := 200)\n"
        "GROUP BY component ORDER BY component",
        details="Incomes of zero or less form the mass at zero. It is NULL unless the positive incomes differ.",
        prepare=design.blanked,
        takes_design=True,
    ),
    Function(
        "bayes_lorenz_fit",
        "A fit of Kakwani's Lorenz curve, p - alpha0 p^alpha1 (1 - p)^alpha2.",
        (common.INCOME, common.WEIGHT, *_SAMPLING),
        rows(
            DRAW,
            Field("mean", "The mean income."),
            Field("alpha0", "The curve's factor."),
            Field("alpha1", "The exponent of p."),
            Field("alpha2", "The exponent of 1 - p."),
            Field("sigma", "The spread of the residuals in ln(p - L(p)): how badly the form fits."),
        ),
        lorenz.bayes_lorenz_fit,
        common.SURVEY + "SELECT round(avg(alpha0), 2) AS alpha0, round(avg(alpha1), 2) AS alpha1\n"
        "FROM bayes_lorenz_fit(survey, disposable_income, weight)",
        details="It is NULL if the incomes are all equal, or if their mean is so near zero that a draw's is not "
        "positive.",
    ),
    Function(
        "bayes_chronic_poverty",
        "Total, chronic and transient poverty from a random-effects model of a panel.",
        (common.INCOME, PERSON, common.WEIGHT, common.LINE, ALPHA, _COVARIATES, *_SAMPLING, common.LEVEL),
        rows(Field("measure", "`total`, `chronic` or `transient`.", "VARCHAR"), *SUMMARY, *DIAGNOSTICS),
        panel.bayes_chronic_poverty,
        "WITH panel AS (SELECT person, exp(10 + sin(person) + cos(person * year) / 2) AS income\n"
        "               FROM range(300) p(person), range(1, 5) y(year))\n"
        "SELECT measure, round(estimate, 2) AS estimate\n"
        "FROM bayes_chronic_poverty(panel, income, person, line := 12000)",
        details="The panel may be unbalanced. Skewed log incomes bias the model: set it beside `chronic_poverty`.",
        checks=(*_LOG_CHECKS, KNOWN_PERSON),
    ),
    Function(
        "bayes_poverty_dynamics",
        "The chances of entering and of staying in poverty, from two cross-sections.",
        (
            common.INCOME,
            LATER,
            Column("cohort", "A group that people never leave, such as a birth decade, of any type.", "label"),
            common.WEIGHT,
            common.LINE,
            replace(_COVARIATES, doc="A list of numeric columns that do not change over a person's life."),
            Column(
                "exposed", "True or false in the later period; not read in the first.", default=None, keep_missing=True
            ),
            real(
                "rho_mean",
                "The prior mean of rho, net of covariates and cohort. NULL makes it uniform.",
                None,
                "from -1 to 1",
                lambda r: abs(r) <= 1,
            ),
            real("rho_sd", "The prior standard deviation of rho.", None, "at least 0.0001", lambda sd: sd >= 1e-4),
            *_SAMPLING,
            common.LEVEL,
        ),
        rows(
            Field(
                "measure",
                "`rho`; `entry`, the chance that someone not poor becomes poor; `persistence`, that someone poor "
                "stays so; and with `exposed`, `entry_effect` and `persistence_effect`.",
                "VARCHAR",
            ),
            *SUMMARY,
            *DIAGNOSTICS,
        ),
        dynamics.bayes_poverty_dynamics,
        "WITH survey AS (FROM sample_households() WHERE year <> 2013 AND disposable_income > 1000)\n"
        "SELECT measure, round(estimate, 1) AS estimate\n"
        "FROM bayes_poverty_dynamics(survey, disposable_income, year = 2014, (year - head_age) // 10, weight,\n"
        "                            line := 20000, rho_mean := 0.7, rho_sd := 0.05)",
        details="rho is the correlation of a person's two log incomes that is left after covariates and cohort. Two "
        "cross-sections say nothing about it, except through cohort means and the prior. An effect is the chance with "
        "exposure minus that without.",
        checks=(
            *_LOG_CHECKS,
            common.true_or_false("later"),
            common.true_or_false("exposed"),
        ),
    ),
    Function(
        "bayes_poverty_line",
        "An international poverty line: the typical national line among the poorest countries.",
        (
            Column("national_line", "A country's own poverty line, in a common currency."),
            Column("consumption", "Its mean consumption."),
            replace(_COVARIATES, doc="A list of further numeric columns, for the poorer regime."),
            choice(
                "model",
                "'log' is the paper's equation 6; 'flat' keeps the poorer countries' lines level.",
                "log",
                "flat",
            ),
            *_SAMPLING,
            common.LEVEL,
        ),
        rows(Field("measure", "`threshold` of consumption, `n_below` it, or their `line`.", "VARCHAR"), *SUMMARY),
        switching.bayes_poverty_line,
        "WITH countries AS (SELECT 20 + 2 * i AS consumption, if(i < 40, 38, 60 + i / 2) + sin(7 * i) AS line\n"
        "                   FROM range(80) t(i))\n"
        "SELECT measure, round(estimate) AS estimate\n"
        "FROM bayes_poverty_line(countries, line, consumption, model := 'flat')",
        details="Give a row for each country. It is NULL when there are too few rows to fit both regimes.",
        checks=(
            Check(
                "a zero or negative consumption",
                "filter them out, or use model := 'flat'",
                lambda a: (a["consumption"] <= 0) & (a["model"] == "log"),
            ),
        ),
    ),
)


def _draws_of(name: str, kernel: Callable[..., Any], coefficients: str) -> Function:
    model = next(function for function in _MODELS if function.name == name)
    return replace(
        model,
        name=f"{name}_draws",
        summary=f"The posterior draws behind `{name}`, with the regression coefficients.",
        result=rows(
            DRAW,
            Field("measure", f"One of the model's, or {coefficients}", "VARCHAR"),
            Field("value", "Its value in that draw."),
        ),
        kernel=kernel,
        example=model.example.replace("(estimate", "(avg(value)").replace(f"{name}(", f"{name}_draws(")
        + "\nGROUP BY measure ORDER BY measure",
        details="The same arguments give the same draws as the model's summary has. `level` plays no part. "
        "Coefficients are in the units of their columns.",
        since=2,
    )


FUNCTIONS = (
    *_MODELS,
    _draws_of(
        "bayes_poverty_dynamics",
        dynamics.bayes_poverty_dynamics_draws,
        "`intercept`, `covariate_1` and so on, and `sigma`, each with `_first` or `_later`; and `exposed`. They are "
        "for ln(income / line).",
    ),
    _draws_of(
        "bayes_poverty_line",
        switching.bayes_poverty_line_draws,
        "`intercept`, `consumption` (its log under 'log'), `covariate_1` and so on, and `sigma`, each with `_below` "
        "or `_above` the threshold.",
    ),
)
