"""What readers see is run: the docs, the analyses in sql/ and the examples."""

import re
import subprocess
import sys

import pytest
import update_docs
from support import ROOT, close, row, rows

from duckstrata._cli.main import cli


def timed(paths):
    """Those that run samplers for seconds are left out of the quick tests."""
    is_slow = re.compile("bayes|to-a-fit|paper").search
    return [pytest.param(path, marks=[pytest.mark.slow] * bool(is_slow(path.name)), id=path.name) for path in paths]


@pytest.mark.parametrize("page", timed(update_docs.pages()))
def test_the_page_is_current(page):
    assert page.read_text("utf-8") == update_docs.current(page), "run: python dev.py docs"


@pytest.mark.parametrize("page", update_docs.pages(), ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", update_docs.pages(), ids=lambda page: page.name)
def test_links_lead_to_their_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / target if target else page).read_text("utf-8"), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_command_and_flag_is_documented():
    text = "".join(page.read_text("utf-8") for page in update_docs.pages())
    names = [f"duckstrata {name}" for name in cli.commands]
    names += [flag for c in cli.commands.values() for p in c.params for flag in p.opts if flag.startswith("--")]
    assert [name for name in names if name not in text] == []


@pytest.mark.parametrize("program", timed(p for p in sorted(ROOT.glob("examples/*.py")) if "spark" not in p.name))
def test_the_example_runs(program, tmp_path):
    done = subprocess.run([sys.executable, program], capture_output=True, encoding="utf-8", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout


def analysis(con, name):
    return rows(con, (ROOT / "sql" / f"{name}.sql").read_text("utf-8"))


def test_every_analysis_has_a_test_here():
    assert [path.name for path in ROOT.glob("sql/*.sql") if f"test_{path.stem}" not in globals()] == []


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
