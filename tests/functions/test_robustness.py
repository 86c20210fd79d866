"""Every declared function on every awkward input: a right answer, NULL or our own error, and nothing else.

A numpy warning is an error in these tests, and would come back as a message that is not our own.
"""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import pytest
from support import close, put, slow_if_bayesian, value

import duckstrata
from duckstrata._engines.duck.connection import plain_message
from duckstrata._functions import FUNCTIONS

N = 96
COLUMNS = {
    **dict.fromkeys(("income", "post", "national_line"), "y"),
    **dict.fromkeys(("pre", "ranked_by", "consumption", "denominator"), "x"),
    **dict.fromkeys(("subgroup", "cohort", "stratum"), "s"),
    **{"weight": "w", "line": "z", "later": "i % 2 = 0", "person": "i // 3", "sources": "[y, x]"},
    **{"adults": "1 + i % 3", "thresholds": "[z, 2 * z]", "draws": "12", "components": "2", "max_classes": "3"},
    **{"points": "4", "estimate": "y", "replicate": "i", "covariates": "{'age': i % 11, 'kind': 'k' || i % 5}"},
}
PLAIN = {"y": "y", "x": "x", "z": "150", "w": "w", "s": "s"}


def table(where="true", order="i", **changes):
    columns = ", ".join(f"{sql} AS {name}" for name, sql in (PLAIN | changes).items())
    return f"(SELECT i, {columns} FROM t WHERE {where} ORDER BY {order})"


def amounts(form):
    return {name: form.format(PLAIN[name]) for name in "yxz"}


AWKWARD = {
    "no rows": table("false"),
    "one row": table("i = 0"),
    "two rows": table("i < 2"),
    "all equal": table(y="100", x="100"),
    "all NULL": table(y="NULL::DOUBLE", x="NULL::DOUBLE", s="NULL::VARCHAR"),
    "all zero": table(y="0", x="0"),
    "zero weights": table(w="0"),
    "all negative": table(y="-y", x="-x"),
    "near 1e300": table(**amounts("{} * 1e297")),
    "near 1e-300": table(**amounts("{} * 1e-302")),
    "both extremes": table(y="y * if(i % 2, 1e297, 1e-302)"),
    "one dominant weight": table(w="if(i = 5, 1e18, w)"),
    "one weight beyond all": table(w="if(i = 5, 1e300, w * 1e-300)"),
}
SAME_DATA = {
    "DECIMAL": table(**amounts("{}::DECIMAL(18, 3)"), w="w::DECIMAL(4, 1)"),
    "HUGEINT": table(**amounts("{}::HUGEINT"), w="w::HUGEINT"),
    "ENUM": table(s="s::ENUM('c', 'a', 'b')"),
    "shuffled": table(order="hash(i)"),
    "small weights": table(w="w * 1e-250"),
    "large weights": table(w="w * 3e250"),
}
UNIT_FREE = {
    "gini",
    "headcount",
    "population_share",
    "income_share",
    "contribution",
    "within_groups",
    "apk",
    "lorenz",
    "tip",
}
SWEPT = [function for function in FUNCTIONS.values() if function.kind != "table"]
each_function = pytest.mark.parametrize(
    "function", [pytest.param(function, id=function.name, marks=slow_if_bayesian(function.name)) for function in SWEPT]
)


def call(function):
    given = dict(COLUMNS)
    if function.name == "resample":
        given["psu"] = "i"
    if function.name == "svy_design":
        given["line_from"] = "y"
    if function.name == "svy_compare":
        given["baseline"] = "x"
    if function.name.startswith("bayes"):
        del given["covariates"]
    if function.name == "svy_explain":
        given |= {"domain": "i % 2", "versus": "0"}
    if function.name.startswith(("stratif", "class_m", "assign")):
        del given["line"]
    if function.name.startswith("ungroup"):
        given |= {"lower": "z * (i % 4)", "upper": "z * nullif(i % 4 + 1, 4)", "mean": "y + z * i / 1000"}
    if function.name == "ungroup_bands":
        given["mean"] = "2 * z"
    for column in function.columns:
        if column.type == "records":
            given[column.name] = call(FUNCTIONS["bayes_lorenz_fit" if "lorenz" in function.name else "bayes_fit"])
            given["line"] = "max(z)"
    return (
        f"{function.name}({', '.join(f'{a.name} := {given[a.name]}' for a in function.arguments if a.name in given)})"
    )


@pytest.mark.parametrize("method", ["gini_optimal", "relative"])
def test_the_other_class_methods_on_awkward_data(data, method):
    for source in AWKWARD.values():
        found = value(data, f"SELECT stratify(y, w, '{method}') FROM {source}")
        assert found is None or sum(each["population_share"] for each in found) == close(1.0)


def answer(con, function, source):
    if function.keeps_rows:
        table_form = call(function).replace("(", "(rows, ", 1)
        added = function.result.fields[-1].name
        share = {"replicates": f"{added} / nullif(w, 0)", "design": "design.median"}.get(function.kind, added)
        return value(
            con,
            f"WITH rows AS {source} SELECT list({share} ORDER BY ALL) FROM {table_form}".replace(
                "ALL", f"i, {function.result.fields[0].name}"
            ),
        )
    by_row = function.kind == "scalar" and function.result.shape == "number"
    return value(con, f"SELECT {f'list({call(function)} ORDER BY i)' if by_row else call(function)} FROM {source}")


def leaves(result, name=None):
    if isinstance(result, dict):
        return [leaf for key, item in result.items() for leaf in leaves(item, key)]
    return [leaf for item in result for leaf in leaves(item, name)] if isinstance(result, list) else [(name, result)]


@pytest.fixture(scope="module")
def data():
    rng, con = np.random.default_rng(0), duckstrata.connect()
    y = np.round(rng.lognormal(5, 0.4, N) * rng.choice([1, 5], N))
    put(
        con,
        i=np.arange(N),
        y=y,
        x=np.round(y * rng.lognormal(0.2, 0.3, N)),
        w=rng.integers(1, 9, N),
        s=np.repeat(list("abc"), N // 3),
    )
    return con


@pytest.mark.filterwarnings(
    "ignore:resample_error|svy_design|pareto_tail|a domain has|in a domain|a quantile group|the (covariate|sides)"
)
@each_function
def test_awkward_data(data, function):
    plain, faults = leaves(answer(data, function, table())), []
    assert any(item is not None for _, item in plain)
    for case, source in AWKWARD.items():
        try:
            found = leaves(answer(data, function, source))
        except duckdb.Error as error:
            ours = re.search(r"UDF: InputError: (\w+): ", str(error))
            if not ours or ours[1] not in FUNCTIONS or case == "no rows":
                faults.append((case, plain_message(error)[:200]))
            continue
        if any(isinstance(item, float) and not math.isfinite(item) for _, item in found):
            faults.append((case, "not finite"))
        if case == "no rows" and found != [(None, None)]:
            faults.append((case, "not NULL"))
        if case.startswith("near") and not function.name.startswith(("bayes", "change")):
            free = UNIT_FREE | (set() if function.in_money else {None, "estimate", "se"})
            if [x for name, x in found if name in free] != close([x for name, x in plain if name in free], rel=1e-7):
                faults.append((case, "the unit of money changes the result"))
    assert faults == []


@pytest.mark.slow  # every function seven times over
@each_function
def test_types_row_order_and_the_scale_of_weights_change_nothing(data, function):
    expected = answer(data, function, table())
    for case, source in SAME_DATA.items():
        if "weights" in case and function.name.startswith(("svy_total", "ungroup")):
            continue
        assert answer(data, function, source) == close(expected), case


@pytest.mark.slow  # every function five times over, with threads waiting for each other
def test_threads_and_concurrent_cursors_change_nothing(data):
    def everything(threads=None):
        with duckstrata.register(data.cursor()) as cursor:
            if threads:
                cursor.execute(f"SET threads = {threads}")
            return [answer(cursor, function, table()) for function in SWEPT]

    expected = everything(threads=1)
    assert everything(threads=4) == close(expected)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(everything, [None] * 3)) == close([expected] * 3)


@pytest.mark.slow  # large groups, twice
def test_threads_change_nothing_on_groups_large_enough_to_use_them():
    calls = ", ".join(
        call(function)
        for function in SWEPT
        if function.kind == "aggregate" and function.name[:5] not in ("bayes", "chang", "resam", "ungro")
    )
    sql = (
        f"SELECT g, {calls} FROM (SELECT i // 3 AS i, i % 3 AS g, 1 + hash(i) % 9973 AS y, y + hash(-i) % 997 AS "
        "x, 1500 AS z, 1 + i % 7 AS w, i % 5 AS s FROM range(63000) t(i)) GROUP BY g ORDER BY g"
    )
    one, four = (duckstrata.connect(config={"threads": threads}).sql(sql).fetchall() for threads in (1, 4))
    assert four == close(one)
