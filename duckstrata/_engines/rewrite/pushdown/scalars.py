"""``equivalise`` as one expression, which can stand anywhere."""

from typing import Any

from sqlglot import exp

from duckstrata._engines.rewrite.pushdown.formulas import options_of
from duckstrata._engines.rewrite.pushdown.plan import Plan
from duckstrata._engines.rewrite.pushdown.rows import as_number
from duckstrata._engines.rewrite.trees import Call
from duckstrata._sql import literal

# In tenths, as in the kernel.
_FORMULAS = {
    "oecd_modified": "income * 10 / (10 + 5 * (adults - 1) + 3 * children)",
    "oecd": "income * 10 / (10 + 7 * (adults - 1) + 5 * children)",
    "sqrt": "income / sqrt(adults + children)",
    "per_capita": "income / (adults + children)",
}


def equivalise(call: Call, plan: Plan) -> Any:
    scale = options_of(call)["scale"]
    names = [column.name for column in call.function.columns]
    # A test for each of the function's checks, in their order. The last applies only to the OECD scales.
    tests = ["adults < 0 OR children < 0", "adults + children = 0", "adults < 1" if scale.startswith("oecd") else None]
    faults = {" OR ".join(f"abs({name}) > 1e307" for name in names): "an infinite or too large value"}
    for test, check in zip(tests, call.function.checks, strict=True):
        if test:
            faults[test] = f"{check.fault}; {check.remedy}"
    cases = ""
    for test, fault in faults.items():
        message = literal(f"equivalise: a row has {fault}")
        cases += f" WHEN {test} THEN __fail(income, {message})"
    missing = " OR ".join(f"{name} IS NULL OR __is_nan({name})" for name in names)
    tree = plan.parse(f"(CASE WHEN {missing} THEN NULL{cases} ELSE {_FORMULAS[scale]} END)")
    for column in list(tree.find_all(exp.Column)):
        value = call.arguments[column.name]
        number = plan.parse("given::DOUBLE" if isinstance(value, exp.Literal) else as_number("given"))
        for given in list(number.find_all(exp.Column)):
            given.replace(exp.paren(value))
        column.replace(number)
    return tree
