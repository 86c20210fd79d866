"""Covariates of every kind, and what has no answer."""

import duckdb
import numpy as np
import pytest
from support import close, put, row, rows, value

import duckstrata

N = 600


@pytest.fixture(scope="module")
def data():
    rng, con = np.random.default_rng(1), duckstrata.connect()
    age, kind = rng.integers(20, 70, N), rng.integers(3, size=N)
    y = np.round(rng.lognormal(9 + 0.01 * age + 0.2 * kind, 0.5), 2)
    put(
        con,
        i=np.arange(N),
        y=y,
        w=rng.uniform(1, 3, N),
        age=age,
        kind=np.array(list("abc"))[kind],
        side=np.arange(N) % 2,
    )
    return con


def slopes(con, covariates, rest="", income="y", field="estimate"):
    return {each["term"]: each[field] for each in rows(con, f"FROM svy_regress(t, {income}, {covariates}, w{rest})")}


def parts(con, covariates, rest=""):
    found = rows(con, f"FROM svy_explain(t, y, {covariates}, w, versus := 0, domain := side{rest})")
    return {each["part"] if each["term"] == "all" else each["term"]: each["estimate"] for each in found}


def test_slopes_are_those_of_weighted_least_squares(data):
    t = data.sql("FROM t").fetchnumpy()
    x = np.column_stack([np.ones(N), t["age"], t["kind"] == "b", t["kind"] == "c", t["side"]])
    b = np.linalg.lstsq(x * np.sqrt(t["w"])[:, None], t["y"] * np.sqrt(t["w"]))[0].tolist()
    expected = {"intercept": b[0], "age": b[1], "kind": None, "kind=b": b[2], "kind=c": b[3], "odd": b[4]}
    for age in ("age", "age::DECIMAL(9, 2)", "age::HUGEINT", "age::FLOAT", "age::UTINYINT"):
        assert slopes(data, f"{{'age': {age}, 'kind': kind, 'odd': side = 1}}") == close(expected)
    for items in ("[age, kind = 'b', kind = 'c', side]", "[age, kind = 'b', kind = 'c', side]::DOUBLE[4]"):
        assert slopes(data, items) == close({"intercept": b[0]} | {f"covariate_{k}": b[k] for k in range(1, 5)})
    for unit in (1e-200, 1e200):
        assert slopes(data, f"[age * {unit}]")["covariate_1"] * unit == close(slopes(data, "age")["covariate_1"])
    assert slopes(data, "[age + 1e9]")["covariate_1"] == close(slopes(data, "age")["covariate_1"], rel=1e-7)


def test_an_enum_gives_the_order_of_the_levels_that_occur(data):
    found = slopes(data, "{'kind': kind::ENUM('none', 'c', 'unused', 'a', 'b')}")
    assert list(found) == ["intercept", "kind", "kind=a", "kind=b"]
    assert found["kind=a"] == close(-slopes(data, "struct_pack(kind)")["kind=c"])


def test_without_covariates_the_intercept_is_the_measure(data):
    expected = row(data, "SELECT estimate, se FROM svy_gini(t, y, w)")
    assert row(data, "SELECT estimate, se FROM svy_regress(t, y, [], w, 'gini')") == close(expected)


@pytest.mark.parametrize(
    "covariates",
    ["{'a': nullif(age, 30)}", "[nullif(age, 30)]", "if(age = 30, NULL, [age])", "if(age = 30, NULL, {'a': age})"],
)
def test_a_row_without_a_covariate_counts_in_the_design_and_the_line_alone(data, covariates):
    call = "SELECT estimate, se, n FROM svy_regress(t, y, {}, w, ['gini', 'fgt'], stratum := kind{})"
    expected = rows(data, call.format("[age]", ", domain := CASE WHEN age <> 30 THEN 1 END"))
    assert rows(data, call.format(covariates, "")) == close(expected)


def test_a_repeated_or_constant_covariate_is_null_and_changes_no_other(data):
    plain, plain_parts = slopes(data, "struct_pack(age)"), parts(data, "struct_pack(age)")
    for extra in ("2 * age + 1", "y * 0.1 / y", "'text'"):
        with pytest.warns(UserWarning, match="extra is constant"):
            assert slopes(data, f"{{'age': age, 'extra': {extra}}}") == close(plain | {"extra": None})
        with pytest.warns(UserWarning, match="extra is constant"):
            assert parts(data, f"{{'age': age, 'extra': {extra}}}") == close(plain_parts | {"extra": None})


def test_a_domain_without_the_base_level_is_not_measured_from_another(data):
    with pytest.warns(UserWarning) as caught:
        found = rows(
            data, "FROM svy_regress(t, y, struct_pack(age, kind), w, domain := kind > 'a') WHERE domain = 'true'"
        )
    assert any("no row at the first level of kind" in str(each.message) for each in caught)
    assert [each["term"] for each in found if each["estimate"] is not None] == ["age"]
    assert found[2]["p_value"] is not None


def test_a_replicate_that_loses_a_level_gives_no_error_for_what_rests_on_it(data):
    replicates = ", replicates := [w * (1 + sin(i) / 2), w * (1 + cos(i) / 2), 1.5 * w * (kind <> 'a')::INT]"
    with pytest.warns(UserWarning, match="undefined under some of the replicates"):
        errors = slopes(data, "struct_pack(age, kind)", replicates, field="se")
    assert [term for term, se in errors.items() if se is not None] == ["age"]


@pytest.mark.parametrize(
    ("covariates", "rest", "income", "warning"),
    [
        ("struct_pack(age, side)", ", domain := CASE WHEN i < 3 THEN 1 END", "y", "no more rows than terms"),
        ("struct_pack(age)", ", 'wolfson'", "if(i % 5, 100, y)", "deep inside a heap"),
        ("struct_pack(age)", ", 'weighted_median'", "if(i % 5, 100, y)", "deep inside a heap"),
        ("struct_pack(age)", ", 'quantile_ratio(0.95, 0.3)'", "if(i % 5, 100, y)", "deep inside a heap"),
    ],
)
def test_no_answer_is_null_with_a_warning(data, covariates, rest, income, warning):
    with pytest.warns(UserWarning, match=warning):
        assert set(slopes(data, covariates, rest, income).values()) == {None}


@pytest.mark.parametrize("rare", ["i < 3", "if(i < 3, 'a', 'b')", "if(i < 3, 'z', kind)"])
def test_a_rare_value_is_warned_of(data, rare):
    with pytest.warns(UserWarning, match="a value of rare has fewer than five rows"):
        slopes(data, f"{{'rare': {rare}}}")


def test_a_perfect_fit_makes_no_claim_about_another_covariate(data):
    found = rows(data, "FROM svy_regress(t, 3 * age + 0.1, struct_pack(age, side, kind), w)")
    assert [(each["estimate"], each["p_value"]) for each in found[2:5]] == [(0, None), (None, None), (0, None)]


@pytest.mark.parametrize("covariate", ["side", "age + 100 * side", "if(side = 1 AND i < 40, 'z', kind)"])
def test_separation_leaves_only_the_difference(data, covariate):
    with pytest.warns(UserWarning) as caught:
        found = parts(data, f"{{'x': {covariate}}}")
    assert any("tell some rows of one side" in str(each.message) for each in caught)
    assert [name for name, estimate in found.items() if estimate is not None] == ["difference"]


def test_uneven_reweighting_is_warned_of_and_the_parts_add_up(data):
    with pytest.warns(UserWarning, match="under half of its effective size"):
        found = parts(data, "{'x': age + 25 * side + 20 * sin(i), 'kind': kind}")
    assert found["composition"] + found["structure"] == close(found["difference"])
    assert found["x"] + found["kind"] + found["remainder"] == close(found["composition"])


def test_reweighting_on_one_text_gives_the_other_sides_shares(data):
    expected = value(
        data,
        """WITH s AS (SELECT kind, sum(w * side) / sum(w * (1 - side)) AS factor FROM t GROUP BY kind)
        SELECT gini(y, w * factor) - gini(y, w) FROM t JOIN s USING (kind) WHERE side = 0""",
    )
    assert parts(data, "struct_pack(kind)")["composition"] == close(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("svy_regress(t, y, {'id': i::VARCHAR})", "599 terms, and the limit is 200; id has 600 levels"),
        ("svy_regress(t, y, {'day': DATE '2020-01-01' + age::INT})", "day is no number, boolean or text"),
        ("svy_regress(t, y, {'x': 1 / (age - age)})", "infinite value for x"),
        ("svy_regress(t, y, range(1 + side))", "different lengths"),
        ("svy_regress(t, y, [age], w, 'total')", "has no RIF"),
        ("svy_regress(t, y, [age], w, 'median_poverty_gap')", "errors of slopes are not known"),
        ("svy_regress(t, y - 9000, [age], w, 'mld')", "zero or negative income"),
        ("assign_rif(t, y - 9000, w, 'mld')", "zero or negative income"),
        ("assign_rif(t, y, w, ['gini', 'mld'])", "must be one measure"),
        ("svy_explain(t, y, [age], w, domain := side)", "versus is required"),
        ("svy_explain(t, y, {'all': age}, w, versus := 0, domain := side)", "rename it"),
        ("quantile_groups(t, y, cuts := [0.9, 0.5])", "rising fractions"),
        ("assign_quantiles(t, y, cuts := [50, 90])", "rising fractions"),
        ("pareto_tail(t, y, top_code := 9e4, method := 'robust')", "takes no top_code"),
        ("pareto_tail(t, y, top_code := 9e4, threshold := 1e5)", "below top_code"),
        ("pareto_tail(t, y, top_code := 9e4 + side)", "top_code that differs"),
    ],
)
def test_bad_input_is_a_clear_error(data, call, message):
    with pytest.raises(duckdb.Error, match=message):
        rows(data, f"FROM {call}")


@pytest.mark.parametrize("measure", ["gini", "theil", "weighted_median", "fgt(1)", "median_poverty_gap", "palma"])
def test_the_mean_rif_is_the_measure(data, measure):
    data.execute("CREATE OR REPLACE TABLE declared AS FROM svy_design(t, w, line_from := y)")
    for source, weight in (("t", "w"), ("declared", "design")):
        rest = f"y, {weight}, '{measure}', by := ['kind'])"
        expected = data.sql(f"SELECT kind, estimate FROM svy_summary({source}, {rest}").fetchall()
        found = data.sql(f"SELECT kind, weighted_mean(rif, w) FROM assign_rif({source}, {rest} GROUP BY 1 ORDER BY 1")
        assert found.fetchall() == close(expected)


def test_a_row_that_drops_out_has_no_rif(data):
    call = "assign_rif(t, if(i = 0, NULL, y), if(i = 1, 0, w), 'fgt', line := if(i = 2, NULL, 9000))"
    assert value(data, f"SELECT list(i ORDER BY i) FROM {call} WHERE rif IS NULL") == [0, 1, 2]


@pytest.mark.parametrize("groups", ["groups := 7", "cuts := [0.5, 0.9, 0.99]", "ranked_by := age", "groups := 1"])
def test_quantile_groups_with_errors_have_the_plain_estimates(data, groups):
    expected = value(
        data, f"SELECT flatten(list([mean, income_share] ORDER BY rank)) FROM quantile_groups(t, y, w, {groups})"
    )
    assert [each["estimate"] for each in rows(data, f"FROM svy_quantile_groups(t, y, w, {groups})")] == close(expected)


@pytest.mark.parametrize("interval", ["t", "adjusted"])
def test_a_groups_share_is_that_of_svy_income_share(data, interval):
    fields, rest = "SELECT estimate, se, ci_low, ci_high", f"stratum := kind, interval := '{interval}')"
    found = row(data, f"{fields} FROM svy_quantile_groups(t, y, w, {rest} WHERE rank = 10 AND measure = 'income_share'")
    assert found == close(row(data, f"{fields} FROM svy_income_share(t, y, w, 0.9, {rest}"))


def test_cuts_assign_rows_alike_in_compiled_sql(data):
    sql = "SELECT quantile_group, count(*) AS n FROM assign_quantiles(t, y, cuts := [0.5, 0.9]) GROUP BY 1 ORDER BY 1"
    expected = [(1, 300), (2, 240), (3, 60)]
    assert data.sql(sql).fetchall() == data.sql(duckstrata.compile(sql, "duckdb")).fetchall() == expected


@pytest.mark.parametrize(
    "query",
    [
        "FROM svy_mean(g, y, w, domain := quantile_group)",
        "SELECT svy_fgt(y, w, 9000, domain := g.quantile_group) FROM g",
        "FROM svy_mean(g, y, w, by := ['quantile_group'])",
        "SELECT quantile_group, svy_mean(y, w) FROM g GROUP BY ALL",
        "SELECT quantile_group, svy_mean(y, w) FROM g GROUP BY 1",
        "SELECT svy_mean(y, w) FROM g WHERE quantile_group = 1",
    ],
)
def test_quantile_groups_as_domains_are_warned_of(data, query):
    with pytest.warns(UserWarning, match="takes the groups' bounds as known"):
        duckstrata.sql(data, f"WITH g AS (FROM assign_quantiles(t, y, w, 2)) {query}").fetchall()


def test_a_pareto_tail_is_recovered_through_a_top_code(con):
    con.execute("CREATE TABLE p AS SELECT 1000 * ((i + 0.5) / 50000) ^ (-1 / 2.5) AS y FROM range(50000) r(i)")
    for call in ("y", "y, method := 'robust'", "least(y, 5000), top_code := 5000", "y, top_code := 5000"):
        assert row(con, f"FROM pareto_tail(p, {call})")["alpha"] == close(2.5, rel=0.01)
    assert row(con, "FROM pareto_tail(p, y, top_code := 5000)")["mean_above"] == close(5000 * 2.5 / 1.5, rel=0.01)
    assert row(con, "FROM pareto_tail(p, y, top_code := NULL::DOUBLE)") == row(con, "FROM pareto_tail(p, y)")
    with pytest.warns(UserWarning, match="looks like a top code"):
        row(con, "FROM pareto_tail(p, least(y, 6000))")
    with pytest.warns(UserWarning, match="no usable incomes"):
        assert row(con, "FROM pareto_tail(p, least(y, 1500), top_code := 1500)")["alpha"] is None


@pytest.mark.parametrize("covariate", ["i // 20 = 3", "i // 20 <> 3", "if(i // 20 = 3, 'a', kind || 'x')"])
def test_a_value_that_lies_in_one_psu_has_no_error(data, covariate):
    with pytest.warns(UserWarning, match="fewer than five rows or PSUs"):
        found = rows(data, f"FROM svy_regress(t, y, {{'age': age, 'x': {covariate}}}, w, psu := i // 20)")
    assert found[1]["se"] > 0
    assert {(each["se"], each["p_value"]) for each in found[2:]} == {(None, None)}


def test_a_rare_rate_at_one_value_is_warned_of(data):
    with pytest.warns(UserWarning, match="a rate has fewer than five rows on one side at some value"):
        slopes(data, "[i < 40]", ", 'fgt', line := 6000")


@pytest.mark.slow  # a simulation
def test_a_joint_test_of_many_levels_on_few_psus_keeps_its_size_when_adjusted(con):
    con.execute("CREATE TABLE t AS SELECT draw, i, hash(i, draw) % 1000 AS y FROM range(480) a(i), range(100) b(draw)")
    call = """SELECT avg((p_value < 0.05)::INT) FROM svy_regress(t, y, {{'x': (i % 16)::VARCHAR}}, psu := i // 16,
        by := ['draw'], interval := '{}') WHERE term = 'x'"""
    with pytest.warns(UserWarning, match="joint test claims too much"):
        assert value(con, call.format("t")) > 0.25
    assert value(con, call.format("adjusted")) < 0.11


def test_a_quantile_group_inside_one_row_has_no_error(data):
    with pytest.warns(UserWarning, match="a quantile group has fewer than five rows"):
        found = rows(data, "FROM svy_quantile_groups(t, y, w, cuts := [0.5, 0.9999])")
    assert [each["se"] is None for each in found] == [False] * 4 + [True] * 2


def test_a_row_without_a_covariate_may_hold_any_income(data):
    found = slopes(data, "[nullif(i, 0)]", ", 'mld'", "if(i = 0, -1, y)")
    assert found == close(slopes(data, "[nullif(i, 0)]", ", 'mld'"))
