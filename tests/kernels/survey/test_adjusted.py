"""Adjusted intervals and tests, against literal calculations, and the warnings of the default."""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats
from support import close, put, row, rows

ADJUSTED = "interval := 'adjusted'"


@pytest.fixture
def data(con):
    rng = np.random.default_rng(0)
    y = 20_000 * (1 / rng.random(1200) - 1) ** 0.4
    i = np.arange(1200)
    put(con, i=i, y=y, steps=5000 * np.round(y / 5000), w=rng.integers(1, 5, 1200), psu=i // 6, side=i < 300)
    return con


def test_the_gini_reaches_to_that_under_the_heaviest_likely_pareto_tail(con):
    y = np.sort((1 / np.random.default_rng(3).random(400)) ** 0.35)
    start = y[-21]
    g = np.log(y[-20:] / start).mean()

    def with_tail(g):
        body = y[:-20]
        tail_mean = start / (1 - g)
        inside = integrate.quad(lambda x: 2 * (x / start) ** (-1 / g) * (1 - (x / start) ** (-1 / g)), start, np.inf)[0]
        gaps = np.abs(body[:, None] - body).sum() + 2 * 20 * (tail_mean - body).sum() + 400 * inside
        return gaps / (2 * 400 * (body.sum() + 20 * tail_mean))

    put(con, y=y, levelled=np.append(y[:-20], [start / (1 - g)] * 20))
    rest = stats.t.ppf(0.975, 399) * row(con, "FROM svy_gini(t, levelled)")["se"]
    expected = with_tail(g) + np.hypot(with_tail(g * 20 / stats.gamma.ppf(0.05, 20)) - with_tail(g), rest)
    assert row(con, f"FROM svy_gini(t, y, {ADJUSTED})")["ci_high"] == close(expected, rel=1e-4)  # the tail is in slices


@pytest.mark.parametrize("measure", ["gini", "mean", "weighted_median", "fgt"])
def test_a_difference_is_recovered_from_its_sides_and_its_test_agrees_at_any_level(data, measure):
    call = f"(t, y, w, '{measure}', line := 9000, domain := side, stratum := side, psu := psu, {ADJUSTED}"
    b, a = rows(data, f"FROM svy_summary{call})")
    found = row(data, f"FROM svy_compare{call}, versus := false)")
    down = np.hypot(a["estimate"] - a["ci_low"], b["ci_high"] - b["estimate"])
    up = np.hypot(a["ci_high"] - a["estimate"], b["estimate"] - b["ci_low"])
    assert [found["ci_low"], found["ci_high"]] == close([found["estimate"] - down, found["estimate"] + up])
    error = (down if found["estimate"] > 0 else up) / stats.t.ppf(0.975, found["df"])
    assert found["p_value"] == close(2 * stats.t.sf(abs(found["estimate"]) / error, found["df"]))
    ratio = row(data, f"FROM svy_compare{call}, versus := false, contrast := 'ratio', level := 0.8)")
    assert ratio["p_value"] == close(found["p_value"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ratios_ends_are_where_the_scaled_difference_reaches_zero(data, sign):
    call = f"FROM svy_compare(t, {{}}, w, 'mean', domain := side, versus := false, stratum := side, {ADJUSTED}"
    income = f"if(side, {sign}, {{}}) * y"
    ratio = row(data, call.format(income.format(1)) + ", contrast := 'ratio')")
    for end in ("ci_low", "ci_high"):
        assert row(data, call.format(income.format(f"{ratio[end]:.17e}")) + ")")[end] == close(0.0, abs=1e-6)


def test_a_domain_that_is_nearly_the_whole_is_tested_by_the_rest(con):
    put(con, i=range(3060))
    rare = "if(i >= 60 AND i % 25 = 0, 5, 20), 1, 'fgt', line := 10, domain := i < 60"
    assert [each["p_value"] > 0.05 for each in rows(con, f"FROM svy_compare(t, {rare}, {ADJUSTED})")] == [True, True]


@pytest.mark.parametrize("design", ["psu := psu", "replicates := [w * (hash(psu, r) % 3) FOR r IN range(12)]"])
def test_a_rate_under_a_heaped_median_spans_the_medians_interval_also_when_declared(data, design):
    given = f"weight := w, {design}, {ADJUSTED}"
    median = row(data, f"FROM svy_weighted_median(t, steps, {given})")
    assert median["ci_low"] < median["ci_high"] or median["estimate"] == 20_000
    low, high = (
        row(data, f"FROM svy_fgt(t, steps, line := 0.75 * {median[e]}, {given})")[e] for e in ("ci_low", "ci_high")
    )
    found = row(data, f"FROM svy_fgt(t, steps, relative_line := 0.75, {given})")
    assert found["ci_low"] <= low < high <= found["ci_high"]
    data.execute(f"CREATE TABLE d AS FROM svy_design(t, w, {design}, line_from := steps) WHERE side")
    domain = row(data, f"FROM svy_fgt(t, steps, relative_line := 0.75, domain := nullif(side, false), {given})")
    assert row(data, f"FROM svy_fgt(d, steps, design, relative_line := 0.75, {ADJUSTED})") == close(
        domain | {"domain": "all"}
    )


@pytest.mark.parametrize("design", ["psu := psu", "replicates := [{0} * (hash(psu, r) % 3) FOR r IN range(12)]"])
def test_a_row_for_each_member_changes_no_interval(data, design):
    data.execute("CREATE TABLE members AS FROM t JOIN range(4) r(k) ON k < w")
    call = f"SELECT ci_low, ci_high FROM svy_summary({{}}, y, {{}}, ['gini', 'theil', 'mean'], {{}}, {ADJUSTED})"
    assert rows(data, call.format("members", 1, design.format(1))) == close(
        rows(data, call.format("t", "w", design.format("w")))
    )


@pytest.mark.parametrize("design", ["psu := psu", "replicates := [w * (hash(psu, r) % 3) FOR r IN range(60)]"])
@pytest.mark.parametrize("function", ["gini", "entropy"])
def test_inequality_between_groups_is_above_zero_only_if_their_means_differ(data, function, design):
    sql = f"SELECT ci_low FROM svy_{function}_decompose(t, {{}}, i % 9, w, {design}, {ADJUSTED})"
    sql += " WHERE measure ^@ 'between'"
    assert row(data, sql.format("y"))["ci_low"] == 0
    assert row(data, sql.format("y * (1 + i % 9 / 3)"))["ci_low"] > 0


@pytest.mark.parametrize(
    ("calls", "count"),
    [
        ("svy_weighted_median(steps, w), svy_fgt(steps, w, relative_line := 0.6), svy_quantile_ratio(steps)", 1),
        ("svy_fgt(y, line := 300)", 1),
        ("svy_mean((i > 2)::INT)", 1),
        ("svy_compare(steps, w, 'fgt', baseline := y)", 1),
        (f"svy_weighted_median(steps, w, {ADJUSTED}), svy_fgt(y, line := 300, {ADJUSTED})", 0),
        ("svy_summary(y, w), svy_gini(steps), svy_fgt(steps, line := 12000), svy_mean(steps)", 0),
    ],
)
def test_the_default_warns_once_where_it_fails(data, calls, count):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows(data, f"SELECT {calls} FROM t GROUP BY GROUPING SETS ((), side, i % 3)")
    assert ["'adjusted'" in str(each.message) for each in caught] == [True] * count


def test_an_fpc_that_hides_the_later_stages_is_warned_of(data):
    with pytest.warns(UserWarning, match="Only the first stage"):
        assert row(data, "FROM svy_mean(t, y, psu := psu, fpc := 200)")["se"] == 0
    assert row(data, "FROM svy_mean(t, y, fpc := 1200)")["se"] == 0


def test_a_rate_from_few_psus_has_korn_and_graubards_correction(data):
    found = row(data, f"FROM svy_fgt(t, y, line := 12000, psu := i % 5, {ADJUSTED})")
    rate = found["estimate"]
    size = rate * (1 - rate) / found["se"] ** 2 * (stats.t.ppf(0.975, 1199) / stats.t.ppf(0.975, 4)) ** 2
    poor = size * rate
    expected = [stats.beta.ppf(0.025, poor, size - poor + 1), stats.beta.ppf(0.975, poor + 1, size - poor)]
    assert [found["ci_low"], found["ci_high"]] == close(list(map(float, expected)))


def test_an_adjusted_interval_includes_the_variance_between_implicates(con):
    """The values are symmetric and have no positive tail, so there is nothing else to adjust."""
    con.execute("CREATE TABLE t AS SELECT m, -1000 + i % 11 + 5 * m AS y FROM range(110) r(i), range(3) q(m)")
    plain, adjusted = (row(con, f"FROM svy_mean(t, y, imputation := m, interval := '{k}')") for k in ("t", "adjusted"))
    assert adjusted == close(plain)
