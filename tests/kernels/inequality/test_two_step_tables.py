"""Zenga and Valli's tables, cell by cell.

The paper truncates as often as it rounds, and adds up rounded cells, so a cell may be off by up to 1.5 units of its
last printed digit. Every cell that is further off is listed in MISPRINTS with its right value.
Within that margin, tables 4 and 12 give Zenga's index as 0.74506 for 0.745047.
"""

import tomllib

import numpy as np
import pytest
from support import DATA, put, rows

PRINTED = {
    int(number): [line.split() for line in text.splitlines()]
    for number, text in tomllib.loads((DATA / "zenga_valli_tables.toml").read_text()).items()
}
# (table, row, column), counting from 0: (as printed, right value)
MISPRINTS = {
    (11, 14, 2): ("0.000656", 0.000667),  # the formula gives 1/1500
    (11, 18, 0): ("0.008945", 0.008947),  # 0.17/19
    (11, 20, 0): ("0.442445", 0.442449),  # a sum of truncated cells
    (13, 17, 0): ("0.3177", 0.317),  # table 10 has 0.317
    (14, 10, 2): ("0.00276", 0.002775),  # carries table 11's 0.000656
    (14, 11, 2): ("0.00276", 0.002775),
    (14, 14, 4): ("-0.02096", -0.020902),  # table 11 has -0.02090
    (14, 16, 5): ("0.51666", 0.516693),  # 0.5225 - 0.00581
    (15, 10, 0): ("0.05108", 0.05101),  # table 12's four cells sum to 0.05101
    (15, 11, 0): ("0.05108", 0.05101),
    (15, 10, 5): ("0.12714", 0.127064),  # these three totals carry that slip
    (15, 11, 5): ("0.12779", 0.127726),
    (15, 17, 0): ("0.46149", 0.461422),
    (15, 10, 3): ("0.01000", 0.009985),  # from here on, sums and differences of rounded cells
    (15, 13, 1): ("0.03386", 0.033876),
    (15, 14, 1): ("0.03386", 0.033876),
    (15, 16, 3): ("0.03003", 0.030004),
    (15, 17, 1): ("0.16987", 0.169886),
    (21, 19, 1): ("0.132651", 0.132653),
    (21, 19, 2): ("-0.096937", -0.096939),
    (21, 20, 2): ("-0.086733", -0.086735),
    (22, 18, 3): ("0.087124", 0.087128),
    (22, 19, 2): ("-0.053527", -0.053529),
    (22, 19, 3): ("0.376790", 0.376786),
    (23, 18, 2): ("0.024401", 0.02441),  # transposed digits
    (23, 19, 2): ("0.001689", 0.001681),  # the column's only cell is 0.001681
}
MEASURES = ["gini", "bonferroni", "zenga"]


@pytest.fixture
def paper(con):
    put(con, "twenty", y=[*range(19), 29], g=np.repeat(range(1, 6), 4))
    put(con, "seven", y=[1, 3, 1, 4, 7, 6, 10], g=[1, 1, 2, 2, 2, 3, 3])
    return con


def compare(table, computed):
    assert np.shape(computed) == np.shape(PRINTED[table])
    wrong = {}
    for (i, j), cell in np.ndenumerate(np.array(PRINTED[table])):
        decimals = max(len(cell.partition(".")[2]), 3)
        if abs(float(cell) - computed[i][j]) > 1.5 * 10**-decimals:
            wrong[table, i, j] = (str(cell), round(float(computed[i][j]), 6))
    assert wrong == {key: note for key, note in MISPRINTS.items() if key[0] == table}


def by_band(con, source, measure, bands):
    """Within, between and their sum, as an array of bands x 3 x subgroups."""
    sql = f"FROM contributions_by_band({source}, y, g, measure := '{measure}', bands := {bands})"
    cells = [[r["within_groups"], r["between_groups"], r["contribution"]] for r in rows(con, sql)]
    return np.reshape(cells, (bands, -1, 3)).transpose(0, 2, 1)


def test_the_means_behind_table_4(paper):
    """Its fifth upper mean is printed as 12.166. The row's own 190 / 15 is 12.667, and its 0.842 follows from that."""
    point = rows(paper, "FROM inequality_curve(twenty, y, points := 4)")[0]
    assert 10 * (1 - point["bonferroni"]) / (1 - point["zenga"]) == pytest.approx(190 / 15)


def with_margins(cells):
    cells = np.concatenate([cells, cells.sum(axis=0, keepdims=True)])
    cells = np.concatenate([cells, cells.sum(axis=-1, keepdims=True)], axis=-1)
    return cells.reshape(-1, cells.shape[-1])


@pytest.mark.parametrize(("table", "source", "points", "first"), [(4, "twenty", 20, 0), (19, "seven", 7, 1)])
def test_point_measures_and_their_means(paper, table, source, points, first):
    curve = paper.execute(f"SELECT zenga, bonferroni, gini FROM inequality_curve({source}, y, points := {points})")
    computed = curve.fetchall()[first:]
    compare(table, computed + paper.execute(f"SELECT zenga(y), bonferroni(y), gini(y) FROM {source}").fetchall())


@pytest.mark.parametrize(("table", "measure"), list(enumerate(MEASURES, 10)))
def test_each_income_by_subgroup(paper, table, measure):
    compare(table, with_margins(by_band(paper, "twenty", measure, 20)[:, 2]))


@pytest.mark.parametrize(("table", "measure"), list(enumerate(MEASURES, 13)))
def test_quintiles_by_subgroup(paper, table, measure):
    compare(table, with_margins(by_band(paper, "twenty", measure, 5)))


@pytest.mark.parametrize(("table", "measure"), list(enumerate(MEASURES, 21)))
def test_overlapping_subgroups(paper, table, measure):
    cells = by_band(paper, "seven", measure, 7)
    compare(table, with_margins(np.concatenate([cells[:1] + cells[1:2], cells[2:]])))  # the first two incomes tie
