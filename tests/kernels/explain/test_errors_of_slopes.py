"""The errors of slopes, parts and quantile groups, against a literal jackknife or bootstrap of the whole procedure."""

import numpy as np
import pytest
from scipy import stats
from support import close, put, rows

import duckstrata
from duckstrata._functions import _INDICES, measures
from duckstrata._kernels.survey import influence

N, PSUS, DRAWS = 2400, 120, 200
X = "struct_pack(age, kind)"
SMOOTH = ["mean", "gini", "theil", "mld", "atkinson", "bonferroni", "zenga", "fgt(1)", "watts", "sst"]
RANKED = ["income_share(0.9)", "palma", "quintile_ratio", "hoover"]
WITH_DENSITY = ["weighted_quantile(0.2)", "weighted_median", "poverty_line", "quantile_ratio(0.8, 0.2)", "wolfson"]
JACKKNIFE = "replicates := jack, replicate_method := 'jk1'"
BOOTSTRAP = "replicates := boot, replicate_method := 'bootstrap'"


@pytest.fixture(scope="module")
def data():
    rng, con = np.random.default_rng(3), duckstrata.connect()
    psu = np.arange(N) % PSUS
    side = rng.integers(2, size=N)
    age = rng.uniform(20, 70, N) + 4 * side
    kind = rng.choice(3, N, p=[0.5, 0.3, 0.2])
    y = np.exp(9 + 0.01 * age + 0.4 * kind + (0.4 + 0.1 * kind) * rng.normal(size=N) + 0.1 * rng.normal(size=PSUS)[psu])
    y = np.minimum(y, np.quantile(y, 0.99))
    w = rng.uniform(1, 3, N)
    jack = w[:, None] * (psu[:, None] != np.arange(PSUS)) * PSUS / (PSUS - 1)
    boot = w[:, None] * rng.multinomial(PSUS - 1, np.full(PSUS, 1 / PSUS), DRAWS).T[psu] * PSUS / (PSUS - 1)
    columns = {"y": y, "w": w, "psu": psu, "side": side, "age": age, "kind": np.array(list("abc"))[kind]}
    put(con, i=np.arange(N), other=y * rng.lognormal(0, 0.4, N), jack=list(jack), boot=list(boot), **columns)
    return con


def column(con, call, name="se"):
    return np.array([row[name] for row in rows(con, f"FROM {call}")], float)


def ratios(con, call, resampled):
    """Linearised errors over resampled ones, where there are any."""
    found = column(con, call.format("psu := psu")) / column(con, call.format(resampled))
    return found[~np.isnan(found)]


@pytest.mark.parametrize("measure", SMOOTH)
def test_slopes_of_a_smooth_measure_have_the_jackknifes_errors(data, measure):
    found = ratios(data, f"svy_regress(t, y, {X}, w, '{measure}', line := 15000, {{}})", JACKKNIFE)
    assert found.tolist() == close([1.0] * 4, rel=0.02)


@pytest.mark.slow  # resamples the data
@pytest.mark.parametrize("measure", RANKED + WITH_DENSITY)
def test_slopes_of_a_measure_with_quantiles_have_the_bootstraps_errors(data, measure):
    """25% covers the noise of 200 draws (5%), and the roughness that repeated rows add to a bootstrap's density."""
    found = ratios(data, f"svy_regress(t, y, {X}, w, '{measure}', {{}})", BOOTSTRAP)
    assert found.tolist() == close([1.0] * 4, rel=0.25)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_measure_that_uses_a_density_has_a_rule_for_it(monkeypatch):
    used, income = set(), np.arange(1.0, 101)
    density = influence.density
    for name, index in (indices := measures.indices_among(_INDICES)).items():
        monkeypatch.setattr(influence, "density", lambda *given, name=name: used.add(name) or density(*given))
        line = {"line": np.float64(40)} if index.slope else {}
        measures.parse_measure(name, indices).statistic.influence(income=income, weight=np.full(100, 0.01), **line)
    assert used == {name for name, index in indices.items() if index.second_order}


@pytest.mark.filterwarnings("ignore:a covariate has many levels")
def test_replicates_redo_every_step(data):
    call = "svy_regress(t, y, " + X + ", {}, ['gini', 'weighted_median']{})"
    each = np.array([column(data, call.format(f"boot[{r}]", ""), "estimate") for r in range(1, 9)])
    expected = np.sqrt(((each - column(data, call.format("w", ""), "estimate")) ** 2).mean(axis=0))
    found = column(data, call.format("w", ", replicates := boot[:8], replicate_method := 'brr'"))
    np.testing.assert_allclose(found, expected, rtol=1e-9)

    call = "svy_explain(t, y, " + X + ", {}, ['gini', 'fgt(1)'], 0, line := 15000, domain := side{})"
    each = np.array([column(data, call.format(f"boot[{r}]", ""), "estimate") for r in range(1, 9)])
    expected = np.sqrt(((each - column(data, call.format("w", ""), "estimate")) ** 2).mean(axis=0))
    found = column(data, call.format("w", ", replicates := boot[:8], replicate_method := 'brr'"))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_parts_have_the_jackknifes_errors(data):
    call = f"svy_explain(t, y, {X}, w, ['mean', 'gini', 'theil', 'fgt(1)'], 0, line := 15000, domain := side, {{}})"
    found = ratios(data, call, JACKKNIFE).reshape(4, 6)
    assert found[:, :5].ravel().tolist() == close([1.0] * 20, rel=0.05)
    assert found[:, 5].tolist() == close([1.0] * 4, rel=0.15)  # the remainder is of second order


def test_parts_under_a_relative_line_have_the_bootstraps_errors(data):
    """20% covers the noise of 200 draws and of the density at the median."""
    call = f"svy_explain(t, y, {X}, w, ['fgt', 'fgt(1)'], 0, domain := side, line_by := side, {{}})"
    call += " WHERE term <> 'remainder'"
    assert ratios(data, call, BOOTSTRAP).tolist() == close([1.0] * 10, rel=0.2)


@pytest.mark.parametrize("ranked", ["", "ranked_by := other,", "ranked_by := greatest(other, 13000),"])
def test_quantile_groups_have_the_bootstraps_errors(data, ranked):
    """20% covers the noise of 200 draws, over 20 figures."""
    found = ratios(data, f"svy_quantile_groups(t, y, w, 5, {ranked} domain := side, {{}})", BOOTSTRAP)
    assert found.tolist() == close([1.0] * 20, rel=0.2)


CALLS = [
    f"svy_regress({{}}, y, {X}, {{}}, ['gini', 'mean'], domain := side{{}})",
    f"svy_explain({{}}, y, {X}, {{}}, ['gini', 'mean'], 0, domain := side{{}}) WHERE term <> 'remainder'",
    "svy_quantile_groups({}, y, {}, 3, domain := side{})",
]


@pytest.mark.parametrize("call", CALLS)
def test_calibration_equals_replicates_that_are_calibrated_again(data, call):
    w, jack, y = (
        np.array(each.tolist()) for each in data.sql("SELECT w, jack, y FROM t ORDER BY i").fetchnumpy().values()
    )
    x = np.column_stack([np.ones(N), np.log(y)])
    shifts = [np.linalg.solve(x.T * own @ x, x.T @ (w - own)) for own in jack.T]
    put(data, "again", i=np.arange(N), again=list(jack * (1 + x @ np.transpose(shifts))))
    data.execute("CREATE OR REPLACE VIEW joined AS FROM t JOIN again USING (i)")
    found = column(data, call.format("t", "w", ", psu := psu, calibration := [ln(y)]"))
    expected = column(data, call.format("joined", "w", ", replicates := again, replicate_method := 'jk1'"))
    np.testing.assert_allclose(found, expected, rtol=0.06)
    assert np.nanmin(found / column(data, call.format("t", "w", ", psu := psu"))) < 0.995


@pytest.mark.parametrize("call", CALLS)
def test_implicates_follow_rubins_rules(data, call):
    data.execute("""CREATE OR REPLACE TABLE copies AS
        SELECT * REPLACE (y * exp(0.2 * sin(i * m)) AS y, age + 3 * cos(i * m) AS age) FROM t, range(1, 4) r(m)""")
    each = [call.format(f"copy_{m}", "w", ", psu := psu") for m in (1, 2, 3)]
    for m in (1, 2, 3):
        data.execute(f"CREATE OR REPLACE VIEW copy_{m} AS FROM copies WHERE m = {m}")
    values, errors = (np.array([column(data, own, name) for own in each]) for name in ("estimate", "se"))
    pooled = call.format("copies", "w", ", psu := psu, imputation := m")
    np.testing.assert_allclose(column(data, pooled, "estimate"), values.mean(axis=0))
    np.testing.assert_allclose(column(data, pooled) ** 2, (errors**2).mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1))


DESIGNS = [
    "stratum := psu % 7, psu := psu, fpc := 40",
    "stratum := least(psu, 3), psu := psu, lonely_psu := 'adjust'",
    JACKKNIFE,
]


@pytest.mark.slow  # refits under every replicate
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("interval", ["t", "adjusted"])
def test_a_part_of_a_declared_design_equals_its_domain(data, design, interval):
    data.execute(f"CREATE OR REPLACE TABLE declared AS FROM svy_design(t, w, {design}, line_from := y)")
    kept = "psu % 5 <> 1 AND i % 7 > 0"
    data.execute(f"CREATE OR REPLACE VIEW part AS FROM declared WHERE {kept}")
    for call in CALLS:
        call = call.replace("'mean'", "'fgt'")
        spelt_out = call.replace(":= side", f":= CASE WHEN {kept} THEN side END")
        expected = rows(data, "FROM " + spelt_out.format("t", "w", f", {design}, interval := '{interval}'"))
        found = rows(data, "FROM " + call.format("part", "design", f", interval := '{interval}'"))
        assert found == close(expected, rel=1e-7)


@pytest.mark.parametrize("design", [*DESIGNS, "psu := psu, calibration := [age]"])
def test_a_joint_test_is_walds(data, design):
    """The variance of b - c, from a regression with another base, gives the covariance of the two slopes."""
    call = (
        "FROM svy_regress(t, y, {{'kind': {}}}, w, 'weighted_median', domain := psu % 5 > 0, "
        + design
        + ") WHERE domain = 'true'"
    )
    _, joint, b, c = rows(data, call.format("kind"))
    between = rows(data, call.format("kind::ENUM('b', 'c', 'a')"))[2]
    assert between["term"] == "kind=c"
    covariance = (b["se"] ** 2 + c["se"] ** 2 - between["se"] ** 2) / 2
    slopes = np.array([b["estimate"], c["estimate"]])
    wald = slopes @ np.linalg.solve([[b["se"] ** 2, covariance], [covariance, c["se"] ** 2]], slopes)
    assert joint["p_value"] == close(stats.f.sf(wald / 2, 2, b["df"]), rel=1e-7, abs=0)


def test_a_joint_test_of_one_level_is_its_t_test_under_implicates_too(data):
    source = "(SELECT * REPLACE (y * exp(0.3 * sin(i * m)) AS y) FROM t, range(1, 4) r(m))"
    call = "svy_regress(copies, y, {'odd': (i % 2)::VARCHAR}, w, 'gini', psu := psu, imputation := m)"
    _, joint, level = rows(data, f"WITH copies AS {source} FROM {call}")
    assert joint["p_value"] == close(level["p_value"])


@pytest.mark.parametrize("interval", ["t", "adjusted"])
def test_the_difference_is_that_of_svy_compare(data, interval):
    rest = f"['gini', 'fgt', 'weighted_median'], 0, domain := side, psu := psu, level := 0.9, interval := '{interval}')"
    fields = "SELECT estimate, se, ci_low, ci_high, df, p_value"
    found = rows(data, f"{fields} FROM svy_explain(t, y, {X}, w, {rest} WHERE part = 'difference'")
    assert found == close(rows(data, f"{fields} FROM svy_compare(t, y, w, {rest}"))
