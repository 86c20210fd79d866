"""The rule of a declared design: any part of its rows gives what that domain gives on the whole sample."""

import numpy as np
import pytest
from support import close, put, rows

SINGLE = [
    "svy_mean({}, y, {}",
    "svy_total({}, y, {}",
    "svy_gini({}, y, {}",
    "svy_weighted_quantile({}, y, {}, p := 0.3",
    "svy_ratio({}, y, x, {}",
    "svy_gini_decompose({}, y, size, {}",
    "svy_lorenz_curve({}, y, {}, points := 3",
]
POVERTY = [
    "svy_fgt({}, y, {}",
    "svy_fgt({}, x, {}, alpha := 1",
    "svy_sst({}, y, {}",
    "svy_median_poverty_gap({}, y, {}",
]
FILTERS = ["g = 0", "y > 9000", "h < 2 OR g = 1", "psu % 3 = 0", "t = 1", "i % 17 = 3", "h = 3 AND psu = 0", "true"]
FIELDS = "estimate, se, ci_low, ci_high, df, n"


def population(rng, implicates):
    """Two periods, each with six strata of one to five PSUs. A few rows lack an income or have no weight."""
    cells = [(t, h, p) for t in range(2) for h in range(6) for p in range(1 if h > 3 else rng.integers(2, 6))]
    t, h, psu = np.repeat(cells, rng.integers(2, 9, len(cells)), axis=0).T
    n = len(t)
    base = {"i": np.arange(n), "t": t, "h": h, "psu": psu, "g": rng.integers(3, size=n), "size": rng.integers(0, 5, n)}
    base["w"] = rng.integers(1, 30, n) * (rng.random(n) > 0.03)
    base["reps"] = base["w"][:, None] * rng.choice([0.3, 1, 1.7], (n, 8))
    base["x"] = rng.lognormal(9, 0.7, n)
    table = {name: np.concatenate([values] * implicates) for name, values in base.items()}
    y = table["x"] * rng.lognormal(0.2 * table["h"] / 5, 0.4)
    table |= {"y": np.where(np.tile(rng.random(n) < 0.05, implicates), np.nan, y), "m": np.repeat(range(implicates), n)}
    return table | {"reps": table["reps"].tolist()}


def designs(kind, has_samples, lonely_psu):
    """The declared arguments, and the same spelt out for the two periods together."""
    if kind == "replicates":
        own = "[r * size FOR r IN reps]"
        full = "[w * size * 1.0 FOR r IN reps]"
        apart = f"if(t = 0, {own} || {full}, {full} || {own}), replicate_scale := 4 / 8"
        return "replicates := reps", f"replicates := {apart if has_samples else own}"
    rest = {"strata": "", "psus": ", psu := psu", "fpc": ", psu := psu, fpc := if(h = 5, {}, 7 + h)"}[kind]
    stratum = "(t, h)" if has_samples else "h"
    rest = rest.format(1) + f", lonely_psu := '{lonely_psu}'"
    return f"stratum := h{rest}", f"stratum := {stratum}{rest}"


@pytest.mark.filterwarnings("ignore:.*('adjusted'|replicates)")
@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 24))])
def test_a_part_of_the_rows_equals_the_domain(con, seed):
    rng = np.random.default_rng(seed)
    kind = ["strata", "psus", "fpc", "replicates"][seed % 4]
    lonely_psu = ["certainty", "average", "adjust"][seed // 4 % 3]
    implicates = int(rng.choice([1, 3]))
    # Under 'adjust', samples centre on their own totals, which a spelt-out design cannot say. See the next test.
    has_samples = bool(rng.integers(2)) and (lonely_psu != "adjust" or kind == "replicates")
    line_by, line_from = [("t", "y"), ("1", "if(t = 0, y, NULL)"), ("1", "x"), ("h % 3", "y")][rng.integers(4)]
    put(con, **population(rng, implicates))
    declared, spelt = (f"{each}, imputation := m" for each in designs(kind, has_samples, lonely_psu))
    line = f"line_from := {line_from}, line_by := {line_by}"
    con.execute(
        f"CREATE TABLE d AS FROM svy_design(t, w, {declared}, multiplier := size, {line}, "
        f"samples := {'t' if has_samples else 'NULL'})"
    )
    fields = "estimate, se, n" if kind == "replicates" and has_samples else FIELDS
    for call in [*rng.choice(SINGLE, 2, replace=False), *rng.choice(POVERTY, 2, replace=False)]:
        condition = rng.choice(FILTERS)
        whole = f"w * size, {spelt}, domain := CASE WHEN {condition} THEN 1 END"
        if call in POVERTY:
            whole += f", relative_line := 0.6, {line}"
        whole = f"SELECT {fields} FROM {call.format('t', whole)})"
        part = f"WITH part AS (FROM d WHERE {condition}) SELECT {fields} FROM {call.format('part', 'design')})"
        assert rows(con, part) == close(rows(con, whole), abs=1e-9), (call, condition)

    condition = rng.choice(["g < 2", "y > 6000", "true"])
    for reference in ("versus := 0", "baseline := x"):
        call = f"svy_compare({{}}, y, {{}}, ['gini', 'fgt', 'total'], {reference}, domain := {{}})"
        whole = call.format("t", "w * size", f"CASE WHEN {condition} THEN t END, {spelt}, {line}")
        part = f"WITH part AS (FROM d WHERE {condition}) SELECT estimate, se FROM {call.format('part', 'design', 't')}"
        assert rows(con, part) == close(rows(con, f"SELECT estimate, se FROM {whole}"), abs=1e-9), reference


@pytest.fixture
def periods(con):
    put(con, **population(np.random.default_rng(1), 1))
    return con


STRATA = "stratum := h, psu := psu, lonely_psu := 'adjust'"


@pytest.mark.parametrize("more", ["", ", post_stratum := g, calibration := [x]"])
def test_each_sample_is_as_if_it_were_alone(periods, more):
    periods.execute(f"CREATE TABLE d AS FROM svy_design(t, w, {STRATA}{more}, samples := t, line_from := y)")
    measures = "['total', 'gini', 'fgt'], domain := g, by := ['t']"
    alone = rows(periods, f"FROM svy_summary(t, y, w, {measures}, {STRATA}{more})")
    assert rows(periods, f"FROM svy_summary(d, y, design, {measures})") == close(alone)
    errors = [each["se"] for each in rows(periods, f"FROM svy_total(t, y, w, {STRATA}{more}, by := ['t'])")]
    assert rows(periods, "SELECT se FROM svy_total(d, y, design)") == close([{"se": np.hypot(*errors)}])


@pytest.mark.parametrize("more", ["", ", post_stratum := g"])
def test_an_anchored_line_has_the_error_of_the_sample_that_set_it(periods, more):
    line = "line_from := if(t = 0, y, NULL), line_by := 1"
    design = f"psu := psu, lonely_psu := 'certainty', {line}"
    periods.execute(f"CREATE TABLE d AS FROM svy_design(t, w, stratum := h, {design}{more}, samples := t)")
    spelt = f"stratum := (t, h), {design}{more.replace('g', '(t, g)')}, relative_line := 0.6, domain := nullif(t, 0)"
    expected = rows(periods, f"SELECT {FIELDS} FROM svy_fgt(t, y, w, {spelt})")
    assert rows(periods, f"WITH p AS (FROM d WHERE t = 1) SELECT {FIELDS} FROM svy_fgt(p, y, design)") == close(
        expected
    )


def test_a_line_shared_by_samples_with_lonely_psus_agrees_on_a_part_and_on_the_whole(periods):
    periods.execute(
        f"CREATE TABLE d AS FROM svy_design(t, w, {STRATA}, samples := t, line_from := y, line_by := g % 2)"
    )
    expected = rows(periods, f"SELECT {FIELDS} FROM svy_fgt(d, y, design, domain := if(i % 3 = 0, 1, NULL))")
    part = f"WITH p AS (FROM d WHERE i % 3 = 0) SELECT {FIELDS} FROM svy_fgt(p, y, design)"
    assert rows(periods, part) == close(expected)


def test_samples_may_have_different_numbers_of_replicates(periods):
    replicates = "replicates := if(t = 0, reps, reps[:4]), replicate_center := 'mean'"
    periods.execute(f"CREATE TABLE d AS FROM svy_design(t, w, {replicates}, samples := t, line_from := y)")
    alone = rows(periods, f"SELECT se FROM svy_fgt(t, y, w, relative_line := 0.6, {replicates}, by := ['t'])")
    assert rows(periods, "SELECT se FROM svy_fgt(d, y, design, domain := t)") == close(alone)
    assert rows(periods, "SELECT se FROM svy_fgt(d, y, design, by := ['t'])") == close(alone)


def test_a_join_that_repeats_rows_keeps_a_calibrated_sample_whole(periods):
    periods.execute(f"CREATE TABLE d AS FROM svy_design(t, w, {STRATA}, post_stratum := g)")
    joined = "WITH p AS (FROM d JOIN range(5) r(k) ON k <= size) SELECT estimate, se FROM svy_total(p, y, design)"
    once = f"SELECT estimate, se FROM svy_total(t, y * (size + 1), w, {STRATA}, post_stratum := g)"
    assert rows(periods, joined) == close(rows(periods, once))
