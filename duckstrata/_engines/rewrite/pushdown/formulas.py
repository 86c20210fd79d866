"""Each compilable function as SQL: an aggregate over columns that are added to the plan.

The formulas follow the kernels, which give their sources and against which they are tested. Every text here is SQL in
DuckDB's dialect, in which a name such as ``__c3`` is a column of the plan.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import duckdb

from duckstrata._engines.rewrite.pushdown.plan import Plan
from duckstrata._engines.rewrite.pushdown.rows import Rows
from duckstrata._engines.rewrite.trees import Call, constant
from duckstrata._kernels.base.arrays import ON_THE_LINE, ROUNDING
from duckstrata._kernels.base.control import TOO_LARGE, InputError


def refusal(what: str, remedy: str = "") -> InputError:
    """The error for something that cannot be compiled. A ``remedy`` ends in "or "."""
    return InputError(
        f"{what} cannot be compiled to plain SQL; {remedy}run the query in DuckDB with duckstrata.connect(), or on "
        "Spark with duckstrata.spark.sql()"
    )


def _number(value: float) -> str:
    return f"({float(value):.17e})"  # with an exponent, so that no engine takes it for a decimal


def _gini(rows: Rows, column: str = "income") -> str:
    """The sum over pairs i < j of p_i p_j |y_j - y_i|, over the mean."""
    return f"({rows.pair_sum(rows[column])} / {rows.scale(rows[column])})"


def _concentration(rows: Rows) -> str:
    return f"{rows.midrank_sum(rows['income'], rows['ranked_by'])} / {rows.scale(rows['income'])}"


def _dagum(rows: Rows, method: str) -> dict[str, str]:
    """Dagum's decomposition: pairs inside a subgroup, pairs of subgroup means, and the rest."""
    if method != "dagum":
        raise refusal(f"gini_decompose with method '{method}'")
    income = rows["income"]
    subgroup = rows["subgroup"]
    scale = rows.scale(rows["income"])
    total = rows.pair_sum(income)
    within = rows.pair_sum(income, within=subgroup)
    between = rows.pair_sum(rows.mean_on_rows(income, subgroup))
    sums = {"gini": total, "within_groups": within, "between_groups": between}
    sums["overlap"] = f"greatest({total} - {within} - {between}, 0)"
    return {name: f"{value} / {scale}" for name, value in sums.items()} | rows.counts(scale)


def _rank_of_means(rows: Rows, value: str, subgroup: str) -> str:
    """A rank that subgroups share when their means differ only by rounding."""
    plan = rows.plan
    means = rows.mean_on_rows(value, subgroup)
    step = f"{means} - {plan.window(f'lag({means})', means, frame='')}"
    typical_size = rows.mean_on_rows(f"abs({value})")
    starts_rank = f"CASE WHEN {step} > {ROUNDING} * {typical_size} THEN 1 ELSE 0 END"
    return plan.window(f"sum({starts_rank})", means, "RANGE")


def _apk(rows: Rows) -> dict[str, str]:
    """Re-ranking is the pair sum in the order after tax, less the pair sum in the order before it."""
    pre = rows["pre"]
    post = rows["post"]
    subgroup = rows["subgroup"]
    scale = rows.scale(rows["post"])

    def reranking(value: str, before: str, within: str = "") -> str:
        after = rows.pair_sum(value, within=within)
        return f"greatest({after} - {rows.pair_sum(value, f'{before}, {value}', within)}, 0)"

    apk = reranking(post, pre)
    within = reranking(post, pre, subgroup)
    between = reranking(rows.mean_on_rows(post, subgroup), _rank_of_means(rows, pre, subgroup))
    in_pre_tax_order = rows.pair_sum(post, f"{pre}, {post}")
    midranks = rows.midrank_sum(post, pre)
    sums = {
        "apk": apk,
        "within_groups": within,
        "across_groups": f"greatest({apk} - {within}, 0)",
        "between_means": between,
        "overlap_term": f"({apk} - {within} - {between})",
        "gini_post": rows.pair_sum(post),
        "concentration": in_pre_tax_order,
        "horizontal": f"greatest({in_pre_tax_order} - {midranks}, 0)",
    }
    gini_pre = _gini(rows, "pre")
    tax = rows.plan.column(f"{pre} - {post}")
    taxed = f"{scale} > 0 AND abs({rows.mean(tax)}) > 1e-14 * {rows.mean(f'abs({pre})')}"
    return {
        **{name: f"{value} / {scale}" for name, value in sums.items()},
        "gini_pre": f"CASE WHEN {scale} > 0 THEN {gini_pre} END",
        "redistribution": f"{gini_pre} - {_gini(rows, 'post')}",
        "vertical": f"{gini_pre} - {midranks} / {scale}",
        "kakwani": f"CASE WHEN {taxed} THEN {rows.midrank_sum(tax, pre)} / {rows.mean(tax)} - {gini_pre} END",
        **rows.counts(scale),
    }


def _expm1(x: str) -> str:
    """exp(x) - 1, accurate near 0. PostgreSQL's exp raises an error where it would underflow."""
    series = f"{x} * (1 + {x} / 2 * (1 + {x} / 3 * (1 + {x} / 4)))"
    return f"(CASE WHEN abs({x}) < 1e-3 THEN {series} WHEN {x} < -700 THEN -1 ELSE exp({x}) - 1 END)"


def _relative(rows: Rows) -> tuple[str, str]:
    """Each income over the mean, and the logarithm of the ratio's size, which is NULL at zero."""
    income = rows["income"]
    mean = rows.mean_on_rows(income)
    scale = rows.plan.column(f"CASE WHEN {mean} > 0 THEN {mean} END")
    ratio = rows.plan.column(f"{income} / {scale}")
    log = rows.plan.column(f"ln(abs(nullif({income}, 0))) - ln({scale})")
    return ratio, log


def _finite(rows: Rows, term: str) -> str:
    """A column with this term, which fails the query where the term overflows."""
    term = rows.plan.column(term)
    fault = rows.fail(term, TOO_LARGE)
    return rows.plan.column(f"CASE WHEN abs({term}) > 1e308 THEN {fault} ELSE {term} END")


def _entropy(rows: Rows, alpha: float) -> str:
    """The mean of (r^alpha - 1 - alpha (r - 1)) / (alpha (alpha - 1)), in two forms that are exact at 0 and at 1."""
    ratio, log = _relative(rows)

    def box_cox(power: float) -> str:
        """(r^power - 1) / power, which is ln r at a power of 0."""
        if power == 0:
            return log
        exponent = rows.plan.column(f"{_number(power)} * {log}")
        return f"{_expm1(exponent)} / {_number(power)}"

    if alpha < 0.5 or alpha % 2 == 0:
        at_zero = 1 / (alpha or 1)
        term = f"({box_cox(alpha)} - ({ratio} - 1)) / {_number(alpha - 1)}"
    else:
        at_zero = 1 / alpha
        term = f"({ratio} * {box_cox(alpha - 1)} - ({ratio} - 1)) / {_number(alpha)}"
    terms = _finite(rows, f"CASE WHEN {rows['income']} = 0 THEN {_number(at_zero)} ELSE {term} END")
    return f"CASE WHEN {rows.scale(rows['income'])} > 0 THEN greatest({rows.mean(terms)}, 0) END"


def _atkinson(rows: Rows, epsilon: float) -> str:
    """1 minus the power mean of the relative incomes, of order 1 - epsilon. ``level`` is that mean's logarithm."""
    plan = rows.plan
    power = 1 - epsilon
    _, log = _relative(rows)
    scaled = plan.column(f"{_number(power)} * {log}")
    if epsilon == 0:
        level = "0"
    elif power == 0:
        level = rows.mean(log)
    elif abs(power) < 0.01:  # the mean of the powers is near 1, so work with its distance from 1
        near = rows.mean(plan.column(f"coalesce({_expm1(scaled)}, -1)"))
        series = f"{near} * (1 - {near} / 2 + {near} * {near} / 3)"
        level = f"CASE WHEN abs({near}) < 1e-4 THEN {series} ELSE ln(1 + {near}) END / {_number(power)}"
    else:  # the powers are taken relative to the largest, so that none overflows
        peak = plan.window(f"max({scaled})")
        powers = plan.column(f"CASE WHEN {scaled} - {peak} > -600 THEN exp({scaled} - {peak}) END")
        level = f"(max({scaled}) + ln({rows.mean(powers)})) / {_number(power)}"
    return f"CASE WHEN {rows.scale(rows['income'])} > 0 THEN greatest(1 - exp(greatest({level}, -700)), 0) END"


def _running_share(rows: Rows) -> str:
    """A column with the share of the population at or below each row's income."""
    # Whole numbers add up exactly, so splitting each share keeps a long running total within the tolerance for a tie.
    plan = rows.plan
    units = plan.column(f"{rows.share} * {_number(2**40)}")
    parts = (f"floor({units})", f"{units} - floor({units})")

    def summed(order: str) -> str:
        return " + ".join(plan.window(f"sum({part})", order, "RANGE") for part in parts)

    running = summed(rows["income"])
    total = summed("")
    return plan.column(f"({running}) / ({total})")


def _quantile(rows: Rows, p: float = 0.5, on_rows: bool = False) -> str:
    """The midpoint of the first income whose running share reaches p, and the first whose share passes it.

    With ``on_rows`` it is a value on every row, and not an aggregate.
    """
    income = rows["income"]
    if p <= ROUNDING:
        return f"min({income})"
    if p >= 1 - 2 * ROUNDING:
        return f"max({income})"
    running_share = _running_share(rows)
    reaches = f"min(CASE WHEN {running_share} >= {_number(p - ROUNDING)} THEN {income} END)"
    passes = f"min(CASE WHEN {running_share} > {_number(p + ROUNDING)} THEN {income} END)"
    if on_rows:
        reaches = rows.plan.window(reaches)
        passes = rows.plan.window(passes)
    return f"(({reaches} + {passes}) / 2)"


def _quantile_ratio(rows: Rows, high: float, low: float) -> str:
    return f"{_quantile(rows, high)} / CASE WHEN {_quantile(rows, low)} > 0 THEN {_quantile(rows, low)} END"


def _slice(rows: Rows, low: float, high: float) -> str:
    """The part of each row's share that lies between two population fractions."""
    plan = rows.plan
    running_weight = plan.window(f"sum({rows.weight})", rows["income"])
    top = plan.column(f"{running_weight} / {rows.total}")

    def below(level: float) -> str:
        if level == 0:
            return "0"
        inside = f"{_number(level)} - ({top} - {rows.share})"
        is_wholly_below = f"{top} <= {_number(level + ROUNDING)}" if level < 1 else "true"
        return f"CASE WHEN {is_wholly_below} THEN {rows.share} WHEN {inside} > {ROUNDING} THEN {inside} ELSE 0 END"

    return plan.column(f"{below(high)} - {below(low)}")


def _income_share(rows: Rows, low: float, high: float) -> str:
    if low > high:
        raise InputError(f"income_share: low ({low:g}) is above high ({high:g}); for the top tenth, write low := 0.9")
    return f"sum({_slice(rows, low, high)} * {rows['income']}) / {rows.scale(rows['income'])}"


def _ratio(rows: Rows, top: str, bottom: str) -> str:
    """The income of one part of the population over another's. ``top`` and ``bottom`` are each row's share in them."""
    income = rows["income"]
    above = f"sum({top} * {income})"
    below = f"sum({bottom} * {income})"
    size = f"sum(sign({income}) * {bottom} * {income})"
    return f"{above} / CASE WHEN {below} > 1e-14 * {size} THEN {below} END"


def _quintile_ratio(rows: Rows, method: str) -> str:
    if method == "lorenz":
        return _ratio(rows, _slice(rows, 0.8, 1), _slice(rows, 0, 0.2))

    def share_where(comparison: str, bound: str) -> str:
        threshold = f"{bound} + {ON_THE_LINE} * abs({bound})"
        return f"CASE WHEN {rows['income']} {comparison} {threshold} THEN {rows.share} ELSE 0 END"

    low = rows.plan.column(_quantile(rows, 0.2, on_rows=True))
    high = rows.plan.column(_quantile(rows, 0.8, on_rows=True))
    top = share_where(">", high)
    bottom = share_where("<=", low)
    return _ratio(rows, top, bottom)


def _mean_of_poor(rows: Rows, term: str) -> str:
    """The mean over everyone of a term that counts only for the poor."""
    poor = f"{rows['income']} < {rows['line']} * {_number(1 - ON_THE_LINE)}"
    terms = _finite(rows, f"CASE WHEN {poor} THEN {term} ELSE 0 END")
    return f"sum({rows.weight} * {terms}) / sum({rows.weight})"


def _fgt(rows: Rows, alpha: float) -> str:
    gap = f"({rows['line']} - {rows['income']}) / {rows['line']}"
    return _mean_of_poor(rows, f"power({gap}, {_number(alpha)})" if alpha else _number(1))


FORMULAS: dict[str, Callable[..., Any]] = {
    "gini": _gini,
    "gini_decompose": _dagum,
    "concentration": _concentration,
    "apk_rerank": _apk,
    "theil": partial(_entropy, alpha=1),
    "mld": partial(_entropy, alpha=0),
    "generalized_entropy": _entropy,
    "atkinson": _atkinson,
    "weighted_quantile": _quantile,
    "weighted_median": _quantile,
    "poverty_line": lambda rows, share: f"{_number(share)} * {_quantile(rows)}",
    "weighted_mean": lambda rows: rows.mean(rows["income"]),
    "quantile_ratio": _quantile_ratio,
    "income_share": _income_share,
    "palma": lambda rows: _ratio(rows, _slice(rows, 0.9, 1), _slice(rows, 0, 0.4)),
    "quintile_ratio": _quintile_ratio,
    "fgt": _fgt,
    "watts": lambda rows: _mean_of_poor(rows, f"ln({rows['line']}) - ln({rows['income']})"),
}


def options_of(call: Call) -> dict[str, Any]:
    """A call's options by name. They choose the formula, so each must be a constant, or arithmetic on constants."""
    options = {}
    for option in call.function.options:
        try:
            options[option.name] = option.parse(constant(call.arguments[option.name]))
        except LookupError:
            raise refusal(f"{call.function.name} with a varying {option.name}", "give a constant, or ") from None
        except (InputError, duckdb.Error) as error:
            raise InputError(f"{call.function.name}: {error}") from None
    return options


def results(call: Call, plan: Plan) -> dict[str, str]:
    """The aggregate SQL for each field that can be compiled."""
    options = options_of(call)
    found = FORMULAS[call.function.name](Rows(call, options, plan), **options)
    return found if isinstance(found, dict) else {call.function.result.fields[0].name: found}
