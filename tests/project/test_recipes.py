"""The recipes in sql/, each against a literal calculation or a direct query."""

import itertools
import math

import numpy as np
import pytest
from support import ROOT, close, row, rows, value


def analysis(con, name):
    return rows(con, (ROOT / "sql" / f"{name}.sql").read_text("utf-8"))


def test_every_analysis_has_a_test_here():
    assert [path.name for path in ROOT.glob("sql/*.sql") if f"test_{path.stem}" not in globals()] == []


@pytest.mark.slow  # fits classes in every region
def test_poor_classes_by_region(con):
    table = analysis(con, "poor_classes_by_region")
    assert (len(table), len({r["line"] for r in table})) == (12, 3)
    first = table[0]
    expected = row(
        con,
        "SELECT sum(design.weight) FILTER (income < $z) / sum(design.weight) AS poor_share, "
        "gini(CASE WHEN income < $z THEN income END, design.weight) AS gini_of_poor "
        "FROM people WHERE region = 'Midwest' AND year = 2012",
        {"z": first["line"]},
    )
    assert {name: first[name] for name in expected} == close(expected)


def test_reranking_by_family_size(con):
    table = {(r["component"], r["children"]): r for r in analysis(con, "reranking_by_family_size")}
    whole = row(con, "FROM apk_rerank(families, pre, post, children, weight)")
    assert len(table) == 9
    for component, field in (("within", "within_groups"), ("across", "across_groups"), ("total", "apk")):
        assert table[component, "all"]["apk"] == close(100 * whole[field])
    assert table["total", "all"]["incidence"] == close(100 * whole["incidence"])


def test_bands_by_subgroup(con):
    table = [r for r in analysis(con, "bands_by_subgroup") if r["band"] is None and r["subgroup"] is None]
    whole = row(con, "SELECT bonferroni(income, weight) b, gini(income, weight) g, zenga(income, weight) z FROM people")
    assert [r["contribution"] for r in table] == close(list(whole.values()))


def test_inequality_by_source(con):
    table = analysis(con, "inequality_by_source")
    assert sum(r["gini"] for r in table) == close(0.437587424642558)
    assert sum(r["income_share"] for r in table) == close(1.0)


def test_poverty_by_region(con):
    table = analysis(con, "poverty_by_region")
    assert (len(table), len({r["line"] for r in table})) == (12, 3)
    sql = "SELECT weighted_avg((income < ?)::INT, design.weight) r FROM people WHERE region = 'West' AND year = 2014"
    assert table[-1]["poverty_rate"] == close(row(con, sql, [table[-1]["line"]])["r"])


def test_change_point_thresholds(con):
    table = {(r["year"], r["method"], r["rank"]): r["threshold"] for r in analysis(con, "change_point_thresholds")}
    assert len(table) == 18
    for year in (2012, 2013, 2014):  # the order that the paper finds in nearly every country
        assert table[year, "pareto", 1] < table[year, "60% of the median", None] < table[year, "lognormal_pareto", 1]


def test_equivalence_scale(con):
    table = analysis(con, "equivalence_scale")
    assert [r["size"] for r in table] == [1, 2, 3, 4, 5, 6]
    assert [r["scale"] for r in table] == close([r["threshold"] / table[0]["threshold"] for r in table])


@pytest.mark.slow  # eight full Bayesian fits
def test_pro_poor_growth(con):
    table = analysis(con, "pro_poor_growth")
    observed = rows(con, "FROM growth_incidence(people, income, later, weight, points := 2, by := ['region'])")
    # A posterior standard deviation is about 0.03.
    assert [r["growth_at_median"] for r in table] == close([r["growth"] for r in observed], abs=0.06)
    assert all(r["prob_poverty_fell"] + r["prob_poverty_rose"] <= 1 for r in table)


def test_reform_by_decile(con):
    table = analysis(con, "reform_by_decile")
    direct = rows(
        con,
        "SELECT weighted_mean(change, design) AS mean_change, weighted_mean((change < 0)::INT, design) AS losers "
        "FROM assign_quantiles(people, income, design) GROUP BY quantile_group ORDER BY quantile_group",
    )
    assert [{name: r[name] for name in direct[0]} for r in table] == close(direct)
    assert all(0 < r["mean_change_se"] < 200 and 0 < r["winners_se"] < 0.05 for r in table)


def test_fiscal_incidence(con):
    table = {(r["figure"], r["item"]): r["value"] for r in analysis(con, "fiscal_incidence")}
    direct = row(
        con,
        "SELECT sum(weight) FILTER (income < 15000 AND income + income_tax + payroll_tax >= 15000) / sum(weight) "
        "AS poor, gini(income, weight) - gini(income + income_tax, weight) AS gini FROM people",
    )
    assert table["made poor", "both taxes"] == close(direct["poor"])
    assert table["effect on the Gini", "income_tax"] == close(direct["gini"])


def test_quintile_transitions(con):
    analysis(con, "quintile_transitions")
    sql = (ROOT / "sql" / "quintile_transitions.sql").read_text("utf-8").partition(";\n")[2]
    con.execute(
        "CREATE OR REPLACE TEMP VIEW panel AS SELECT i AS before, (i + 15) % 50 AS after, 1 AS weight FROM "
        "range(50) t(i)"
    )
    matrix = [[r[f"to_{k}"] for k in range(1, 6)] for r in rows(con, sql)]
    assert matrix == close([[0.5 * ((k - j) % 5 in (1, 2)) for k in range(5)] for j in range(5)])


def test_alkire_foster(con):
    found = {r["measure"]: r["estimate"] for r in analysis(con, "alkire_foster")}
    people = con.sql(
        "SELECT design.weight, low_income::INT + no_earnings::INT + on_benefits::INT FROM people"
    ).fetchall()
    total, poor = sum(w for w, _ in people), [(w, count / 3) for w, count in people if count >= 2]
    headcount, index = sum(w for w, _ in poor) / total, sum(w * score for w, score in poor) / total
    assert found == close({"headcount": headcount, "index": index, "intensity": index / headcount})


def literal_gini(y, w):
    order = np.argsort(y)
    y, p = y[order], w[order] / w.sum()
    return (p * y * (2 * np.cumsum(p) - p - 1)).sum() / (p * y).sum()


def arrays(con, sql):
    return (np.array(column.tolist()) for column in con.sql(sql).fetchnumpy().values())


def test_shapley_taxes_and_benefits(con):
    found = analysis(con, "shapley_taxes_and_benefits")
    market, amounts, w = arrays(con, "SELECT market, amounts, weight FROM people")
    line = value(con, "SELECT poverty_line(market + list_sum(amounts), weight) FROM people")
    effects = np.zeros((4, 2))
    for order in itertools.permutations(range(4)):
        incomes = [market + amounts[:, list(order[:count])].sum(axis=1) for count in range(5)]
        effects[list(order)] += np.diff(
            [[literal_gini(y, w), np.average(y < line, weights=w)] for y in incomes], axis=0
        )
    assert [[r["gini"], r["poverty_rate"]] for r in found] == close((effects / math.factorial(4)).tolist())


def test_change_by_subgroup(con):
    mld, poverty = analysis(con, "change_by_subgroup")
    periods = []
    for later in (False, True):
        g, y, w = arrays(con, f"SELECT subgroup, income, weight FROM people WHERE later = {later}")
        positive = [(y[(g == k) & (y > 0)], w[(g == k) & (y > 0)]) for k in range(4)]
        v = np.array([own.sum() for _, own in positive]) / w[y > 0].sum()
        mean = np.array([np.average(a, weights=b) for a, b in positive])
        within = np.log(mean) - [np.average(np.log(a), weights=b) for a, b in positive]
        rate = [np.average(y[g == k] < 18000, weights=w[g == k]) for k in range(4)]
        periods.append([v, mean, within, mean / (v @ mean), rate, np.bincount(g, w) / w.sum()])
    v, mean, within, r, rate, size = np.transpose(periods, (1, 0, 2))

    def part(level, changing):
        return float(level.mean(axis=0) @ (changing[1] - changing[0]))

    change = np.diff((v * (within - np.log(r))).sum(axis=1))[0]
    expected = [change, part(v, within), part(within + r - np.log(r), v), part(v * (r - 1), np.log(mean))]
    assert [mld[name] for name in ("change", "within_subgroups", "shares", "means")] == close(expected)
    assert abs(mld["residual"]) < 1e-4
    expected = [size[0] @ (rate[1] - rate[0]), rate[0] @ (size[1] - size[0]), (size[1] - size[0]) @ (rate[1] - rate[0])]
    assert [poverty[name] for name in ("within_subgroups", "shares", "residual")] == close(expected)
    assert poverty["change"] == close(sum(expected))


def test_poverty_dominance(con):
    found = analysis(con, "poverty_dominance")[0]
    call = """FROM svy_compare(people, income, design, 'fgt', false, domain := has_children, line := {},
        interval := 'adjusted')"""
    tests = [row(con, call.format(line)) for line in range(10000, 30001, 2500)]
    lower = [test["p_value"] / 2 if test["estimate"] < 0 else 1 - test["p_value"] / 2 for test in tests]
    expected = [max(lower), 1 - min(lower), 9 * min(test["p_value"] for test in tests)]
    assert list(found.values())[3:] == close(expected, abs=0)


def test_shorrocks_mobility(con):
    (found,) = analysis(con, "shorrocks_mobility")
    y, w = (column.reshape(-1, 3) for column in arrays(con, "SELECT income, weight FROM panel ORDER BY person, period"))
    by_period = np.average([literal_gini(own, w[:, 0]) for own in y.T], weights=(y * w).sum(axis=0))
    assert found["mobility"] == close(1 - literal_gini(y.sum(axis=1), w[:, 0]) / by_period)


def test_repair_top_code(con):
    found = analysis(con, "repair_top_code")[-1]
    y, w = arrays(con, "SELECT disposable_income, weight FROM sample_households() WHERE year = 2014 ORDER BY 1")
    start = y[np.searchsorted(np.cumsum(w), 0.9 * w.sum())]
    alpha = w[(y > start) & (y < 200000)].sum() / (w * np.log(np.clip(y, start, 200000) / start)).sum()
    assert found["gini_repaired"] == close(literal_gini(np.where(y < 200000, y, 200000 * alpha / (alpha - 1)), w))
    assert abs(found["gini_repaired"] - literal_gini(y, w)) < abs(found["gini_as_coded"] - literal_gini(y, w)) / 3
