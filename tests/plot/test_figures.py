import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import close, rows

from duckstrata import plot

BY = "by := ['region', 'year']"


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()
    plt.close(figure)


@pytest.mark.parametrize("form", ["relation", "cursor", "arrow", "pandas", "dicts", "aggregate"])
def test_any_result_gives_twelve_distinct_curves(survey, ax, form):
    sql = f"FROM lorenz_curve(survey, wages, weight, 10, {BY})"
    result = {
        "relation": lambda: survey.sql(sql),
        "cursor": lambda: survey.execute(sql),
        "arrow": lambda: survey.sql(sql).to_arrow_table(),
        "pandas": lambda: survey.sql(sql).df(),
        "dicts": lambda: rows(survey, sql),
        "aggregate": lambda: survey.sql(
            "SELECT region, year, lorenz_curve(wages, weight, 10) FROM survey GROUP BY ALL ORDER BY 1, 2"
        ),
    }[form]()
    assert plot.lorenz(result, ax=ax) is ax
    assert list(ax.lines[0].get_ydata()) == close([r["lorenz"] for r in rows(survey, sql)[:11]])
    assert len({line.get_marker() for line in ax.lines[:12]}) == 12
    assert ax.get_legend().get_texts()[0].get_text() == "Midwest, 2012"


def test_a_bayesian_curve_has_its_band(survey, ax):
    found = rows(
        survey,
        "SELECT unnest(bayes_gic(f, f, 4), recursive := true) FROM (SELECT bayes_fit(wages + 1, 1, 1) f FROM y2014)",
    )
    band = plot.growth_incidence(found, ax).collections[0].get_paths()[0].vertices[:, 1]
    assert [band.min(), band.max()] == close([min(r["ci_low"] for r in found), max(r["ci_high"] for r in found)])


def test_bars_have_the_lengths_of_the_parts(survey, ax):
    found = rows(survey, "FROM contributions_by_group(y2014, wages, '$x^$' || children // 3, weight)")
    widths = [bar.get_width() for bar in plot.decomposition(found, ax).patches]
    assert widths == close([r[part] for part in ("within_groups", "between_groups") for r in found])


def test_thresholds_end_where_the_classes_do(survey, ax):
    found = rows(survey, "FROM stratify(y2014, disposable_income, weight, line := 20000)")
    ends = [bar.get_x() + bar.get_width() for bar in plot.thresholds(found, 20000, ax).patches]
    assert ends == close([r["upper_bound"] for r in found[1:]])


def test_classes_without_incomes(survey, ax):
    plot.classes(survey.sql(f"FROM stratify(survey, disposable_income, weight, max_classes := 3, {BY})"), ax=ax)
    assert len(ax.collections) == 36


def test_the_pair_table_holds_every_pair(survey, ax):
    found = rows(survey, "FROM apk_by_pair(y2014, market_income, disposable_income, region, weight)")
    cells = plot.reranking(found, "apk", ax).images[0].get_array()
    assert np.sort(cells.compressed()).tolist() == sorted(r["apk"] for r in found)


def test_the_wrong_result_is_named(survey):
    with pytest.raises(ValueError, match="needs a column p, but the result has gini"):
        plot.tip(survey.sql("FROM gini(survey, wages)"))


def test_the_decile_chart_has_a_bar_for_each_group(survey, ax):
    found = rows(survey, "FROM quantile_groups(survey, income_tax, weight, ranked_by := wages, by := ['year'])")
    assert [bar.get_height() for bar in plot.deciles(found, ax=ax).patches] == close([r["mean"] for r in found])
    assert ax.get_xlabel() == "Decile, poorest first"


def test_estimates_span_their_intervals_and_a_ratio_is_set_against_one(survey, ax):
    found = rows(survey, "FROM svy_compare(y2014, wages, weight, 'gini', contrast := 'ratio', domain := region)")
    spans = [list(each[:, 0]) for each in plot.estimates(found, ax).collections[0].get_segments()]
    assert spans == close([[r["ci_low"], r["ci_high"]] for r in found])
    assert (ax.lines[-1].get_xdata()[0], ax.get_yticklabels()[0].get_text()) == (1, "Midwest, gini")


def test_half_of_the_deciles_are_still_deciles_and_an_interval_is_drawn_as_given(survey):
    half = survey.sql("FROM quantile_groups(y2014, disposable_income, weight) WHERE rank <= 5")
    assert plot.deciles(half).get_xlabel() == "Decile, poorest first"
    ax = plot.estimates(survey.sql("SELECT 1 AS estimate, 2 AS ci_low, 3 AS ci_high"))
    assert ax.collections[0].get_segments()[0][:, 0].tolist() == [2, 3]


def test_slopes_run_along_the_quantiles(survey, ax):
    measures = ["weighted_quantile(0.9)", "weighted_median", "weighted_quantile(0.25)"]
    found = rows(survey, f"FROM svy_regress(y2014, disposable_income, struct_pack(region), weight, {measures})")
    line = plot.slopes(found, ax).lines[1]
    assert list(line.get_xdata()) == [0.25, 0.5, 0.9]
    assert list(line.get_ydata()) == close([r["estimate"] for r in found if r["term"] == "region=South"][::-1])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r["term"] for r in found[2:5]]
    with pytest.raises(ValueError, match="'gini' is none"):
        plot.slopes(rows(survey, "FROM svy_regress(y2014, wages, [children], weight, 'gini')"), ax)


def test_an_explanation_has_its_covariates_under_the_composition(survey, ax):
    found = rows(
        survey, "FROM svy_explain(survey, wages, struct_pack(children), weight, versus := 2012, domain := year)"
    )
    bars = sorted(plot.explanation(found[:5], ax).patches, key=lambda bar: bar.get_y())
    assert [bar.get_width() for bar in bars] == close([found[at]["estimate"] for at in (0, 1, 3, 4, 2)])
    assert [label.get_text() for label in ax.get_yticklabels()][2:] == ["children", "remainder", "Structure"]
    with pytest.raises(ValueError, match="one domain and measure"):
        plot.explanation(found, ax)


def test_deciles_with_errors_show_one_measure(survey, ax):
    found = rows(survey, "FROM svy_quantile_groups(y2014, wages, weight)")
    heights = [bar.get_height() for bar in plot.deciles(found, "income_share", ax).patches]
    assert heights == close([r["estimate"] for r in found[1::2]])
    assert len(ax.collections) == 1


def test_several_measures_over_years_get_a_panel_each(survey):
    call = "svy_summary(survey, wages, weight, ['mean', 'gini'], domain := region, by := ['year'])"
    found = rows(survey, f"FROM {call} ORDER BY year DESC, domain, measure DESC")
    mean, gini = plot.estimates(found).figure.axes
    assert (mean.get_title(), [tick.get_text() for tick in gini.get_xticklabels()]) == (
        "mean",
        ["2012", "2013", "2014"],
    )
    expected = [r["estimate"] for r in found if (r["measure"], r["domain"]) == ("gini", "Midwest")]
    assert list(gini.lines[0].get_ydata()) == close(expected[::-1])
    plt.close(mean.figure)
