"""The two-step decompositions against equations 33, 46 and 62, written out on the full r x k x k table."""

import duckdb
import numpy as np
import pytest
from support import KINDS, close, incomes, put, row, rows, value

MEASURES = ["gini", "bonferroni", "zenga"]


def literal(y, g, w, measure, midranks=False, x=None):
    """Entry (h, l, g) is n_h / N times the point contribution; also the cumulative shares."""
    x = y - y.min() if x is None else x  # only differences of x enter
    w, values, labels = w / w.mean(), np.unique(y), np.unique(g)
    n, mean, table = w.sum(), np.average(y, weights=w), np.zeros((len(values), len(labels), len(labels)))

    def part(chosen, of):
        return (np.average(x[chosen], weights=w[chosen]), w[chosen].sum() / w[of].sum()) if chosen.any() else (0, 0)

    for (h, i, j), _ in np.ndenumerate(table):
        lower, here = y <= values[h], y == values[h]
        upper = ~lower if (~lower).any() else here
        low_mean, low_part = part(lower & (g == labels[i]), lower)
        other_mean, other_part = part(g == labels[j], y == y)
        point = (other_mean - low_mean) / mean * low_part * other_part
        if measure == "gini":
            own, own_part = part(here & (g == labels[i]), here)
            tied = (w[here].sum() - (not midranks)) / n
            point = point * 2 * w[lower].sum() / n - (other_mean - own) / mean * own_part * other_part * tied
        elif measure == "zenga":
            up_mean, up_part = part(upper & (g == labels[j]), upper)
            point = (up_mean - low_mean) / np.average(y[upper], weights=w[upper]) * low_part * up_part
        table[h, i, j] = point * w[here].sum() / n
    return table, np.array([0, *(w[y <= v].sum() / n for v in values)])


@pytest.fixture(params=KINDS)
def sample(request, con):
    rng = np.random.default_rng(3)
    y, g, w = incomes(rng, request.param, 40), rng.permutation(np.arange(40) % 3), rng.uniform(0.1, 5, 40)
    put(con, y=y, g=g, w=w)
    return y, g, w


def parts(cells, subgroup):
    total, within = cells[int(subgroup)].sum(), cells[int(subgroup), int(subgroup)]
    return {"contribution": total, "within_groups": within, "between_groups": total - within}


def check(found, cells, scale):
    expected = parts(cells, found["subgroup"])
    assert {name: found[name] for name in expected} == close(expected, abs=1e-11 * scale)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("midranks", [False, True])
def test_groups_pairs_and_bands(con, sample, measure, midranks):
    table, top = literal(*sample, measure, midranks)
    cells, total, arguments = table.sum(axis=0), table.sum(), f"(t, y, g, w, '{measure}', {midranks}"
    assert value(con, f"FROM {measure}(t, y, w)") == close(total, abs=0)
    for found in rows(con, f"FROM contributions_by_group{arguments})"):
        check(found, cells, total)
    pairs = rows(con, f"FROM contributions_by_pair{arguments}) ORDER BY ALL")
    assert [pair["contribution"] for pair in pairs] == close(list(cells.ravel()), abs=1e-11 * total)
    for found in rows(con, f"FROM contributions_by_band{arguments}, 7)"):
        inside = np.diff(np.clip(top, found["p_low"], found["p_high"])) / np.diff(top)
        check(found, np.tensordot(inside, table, 1), total)


@pytest.mark.parametrize("measure", MEASURES)
def test_decompose_in_many_groups_at_once(con, measure):
    rng = np.random.default_rng(0)
    key = np.repeat(np.arange(20), rng.integers(9, 14, 20))
    y, g, w = rng.integers(1, 9, len(key)).astype(float), rng.integers(0, 3, len(key)), rng.uniform(1, 3, len(key))
    put(con, key=key, y=y, g=g, w=w)
    method = ", 'two_step'" if measure == "gini" else ""
    for found in rows(con, f"FROM {measure}_decompose(t, y, g, w{method}, by := ['key'])"):
        cells = literal(*(column[key == found["key"]] for column in (y, g, w)), measure)[0].sum(axis=0)
        expected = [cells.sum(), cells.trace(), cells.sum() - cells.trace(), 0]
        assert [found[measure], found["within_groups"], found["between_groups"], found.get("overlap", 0)] == close(
            expected
        )


@pytest.mark.parametrize("measure", MEASURES)
def test_sources_jointly_with_subgroups(con, measure):
    rng = np.random.default_rng(1)
    sources = {"pay": rng.integers(0, 9, 50) * 1.0, "tax": -rng.integers(0, 3, 50) * 1.0}
    g, w, y = rng.integers(0, 3, 50), rng.uniform(1, 3, 50), sum(sources.values())
    put(con, **sources, g=g, w=w)
    found = rows(con, f"FROM contributions_by_source(t, [pay, tax], w, ['pay', 'tax'], g, '{measure}')")
    assert len(found) == 6
    for cell in found:
        x = sources[cell["source"]]
        check(cell, literal(y, g, w, measure, x=x)[0].sum(axis=0), 1)
        assert cell["income_share"] == close((w * x)[g == int(cell["subgroup"])].sum() / (w @ y))


def test_a_missing_source_drops_its_row(con):
    put(con, a=[1.0, 3, None, 9], b=[0, 0, 5, np.nan])
    found = row(con, "FROM contributions_by_source(t, [a, b]) LIMIT 1")
    assert (found["source"], found["contribution"]) == ("source_1", close(0.25))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("contributions_by_source([i, i], names := ['a'])", "2 sources but 1 names"),
        ("contributions_by_source([i, i], names := ['a', 'a'])", "distinct names"),
        ("contributions_by_source(range(1 + i % 2))", "1,050 rows have fewer than 2 values in sources"),
        ("contributions_by_source([])", "sources is empty"),
        ("contributions_by_pair(i, i)", "2,100 subgroups"),
        ("contributions_by_group(i, 1, measure := 'theil')", "'gini', 'bonferroni' or 'zenga'"),
    ],
)
def test_errors(con, call, message):
    with pytest.raises(duckdb.Error, match=message):
        value(con, f"SELECT {call} FROM range(2100) t(i)")


def test_totals_tie_in_dollars_as_they_do_in_cents(con):
    put(con, a=[1, 3, 10], b=[2, 0, 10])
    assert rows(con, "FROM contributions_by_source(t, [a / 10, b / 10])") == close(
        rows(con, "FROM contributions_by_source(t, [a, b])")
    )
