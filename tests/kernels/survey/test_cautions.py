"""Warnings about replicates and implicates stay quiet on sound designs. answers/slips.toml has the unsound ones."""

from support import DATA, rows


def test_real_replicates_raise_no_alarm_even_in_small_groups(con):
    con.execute(f"CREATE TABLE t AS SELECT *, [*COLUMNS('^brr_')] AS reps FROM '{DATA / 'nhanes2_brr.parquet'}'")
    found = rows(con, "FROM svy_total(t, height, finalwgt, replicates := reps, by := ['weight'])")
    assert (len(found) > 300, min(each["n"] for each in found)) == (True, 1)


def test_a_condition_on_an_imputed_value_is_no_unimputed_copy(con):
    con.execute("CREATE TABLE t AS SELECT m, hash(i, m * (i % 3)) % 100 AS y FROM range(600) r(i), range(5) q(m)")
    assert len(rows(con, "FROM svy_mean(t, CASE WHEN y > 20 THEN y END, imputation := m)")) == 1
