"""The first promise: a program or query written against a release keeps working."""

from dataclasses import replace

import duckdb
import pytest
import record_release as record
from support import close, row, slow_if_bayesian, value

import duckstrata
from duckstrata._engines.duck.connection import add_udf
from duckstrata._engines.duck.macros import macros
from duckstrata._engines.rewrite import trees
from duckstrata._functions import FUNCTIONS, survey
from duckstrata._functions.model import REQUIRED, added, real

EXAMPLES = record.read("examples")


@pytest.fixture(scope="module")
def surface(reference):
    return record.surface(reference)


def test_names_argument_order_defaults_and_result_types_are_kept(surface):
    assert [
        name for name, was in record.read("surface").items() if not record.keeps(name, was, surface.get(name))
    ] == []


def test_everything_public_is_on_record(surface):
    assert surface == record.read("surface"), "if it is meant to be kept for good, run: python dev.py record"
    assert [name for name, function in FUNCTIONS.items() if function.example not in EXAMPLES] == []


@pytest.mark.parametrize(
    "sql", [pytest.param(sql, id=str(n), marks=slow_if_bayesian(sql)) for n, sql in enumerate(EXAMPLES)]
)
def test_released_queries_give_their_results(reference, sql):
    found = record.outcome(reference, sql)
    # An iterative fit may end on another last step with another numpy.
    assert {part: found[part] for part in EXAMPLES[sql]} == close(EXAMPLES[sql], rel=1e-6)


@pytest.fixture(scope="module")
def grown():
    """fgt and its twin under other names, as a later edition might have them: with an option declared early."""
    fgt, (factor,) = FUNCTIONS["fgt"], added(99, real("factor", "", 1, "a number", lambda _: True))
    index = replace(
        fgt,
        name="grown",
        arguments=(*fgt.arguments[:2], factor, *fgt.arguments[2:]),
        kernel=lambda factor, **rest: factor * fgt.kernel(**rest),
        influence=lambda factor, **rest: factor * fgt.influence(**rest),
        slope=lambda *data, factor, **rest: factor * fgt.slope(*data, **rest),
        shape=lambda factor, **rest: fgt.shape(**rest),
    )
    con, functions = duckstrata.connect(), {f.name: f for f in (index, survey.twins([index])[-1])}
    for function in functions.values():
        add_udf(con, function)
        con.execute(";".join(macros(function)))
    con.execute("CREATE TABLE t AS SELECT i AS y, 1 + i % 3 AS w, 'a' AS g FROM range(1, 40) r(i)")
    return con, functions


@pytest.fixture
def con(grown, monkeypatch):
    for name, function in grown[1].items():
        monkeypatch.setitem(FUNCTIONS, name, function)
    return grown[0]


@pytest.mark.parametrize("prefix", ["", "svy_"])
@pytest.mark.parametrize("form", ["macro", "table_macro"])
def test_an_added_argument_follows_the_released_ones_the_design_and_by(con, prefix, form):
    sql = "SELECT parameters FROM duckdb_functions() WHERE function_name = ? AND function_type = ?"
    assert value(con, sql, [f"{prefix}grown", form]) == [*value(con, sql, [f"{prefix}fgt", form]), "factor"]


def test_an_added_argument_works_by_position_and_by_name(con):
    rate, twin = value(con, "SELECT fgt(y, w, 9, 1) FROM t"), row(con, "FROM svy_fgt(t, y, w, 9, 1)")
    assert row(con, "SELECT grown(y, w, 9, 1) a, grown(y, w, 9, 1, 2) b FROM t") == close({"a": rate, "b": 2 * rate})
    assert row(con, "FROM grown(t, y, w, 9, 1, ['g'], 2)") == close({"g": "a", "grown": 2 * rate})
    assert row(con, "FROM svy_grown(t, y, w, 9, 1, factor := 2)")["se"] == close(2 * twin["se"])


def test_the_rewrites_take_by_in_the_same_place(con):
    (tree,) = trees.parse("FROM grown(t, y, w, 9, 1, ['g'], 2)")
    assert trees.bind(*trees.find(tree)).arguments["factor"].name == "2"
    plain = duckstrata.compile("FROM fgt(t, y, w, 9, 1, ['g'])", "duckdb")
    assert row(con, plain) == close(row(con, "FROM fgt(t, y, w, 9, 1, by := ['g'])"))
    with pytest.raises(duckdb.Error, match="factor must be a number"):
        row(con, "FROM grown(t, y, w, 9, 1, ['g'], 'x')")


def test_an_added_argument_needs_a_default():
    gini = FUNCTIONS["gini"]
    with pytest.raises(TypeError, match="needs a default"):
        replace(gini, arguments=(*gini.arguments, *added(99, real("x", "", REQUIRED, "", bool))))
