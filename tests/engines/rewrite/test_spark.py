"""The kernels on Spark's executors, against the in-process result."""

import peers
import pytest
from support import close

import duckstrata
from duckstrata._functions import FUNCTIONS

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("ignore:not tested to mean")]
QUERIES = [
    "SELECT region, year, gini(wages, weight), count(*), atkinson(wages, weight, epsilon := 0.5) AS a FROM survey "
    "GROUP BY ROLLUP (region, year) HAVING a > 0 ORDER BY region, year",
    "SELECT g, unnest(gini_decompose(x, s, w)), unnest(apk_rerank(x, y, weight := w)) FROM awkward GROUP BY g "
    "ORDER BY g",
    "SELECT gini(y), stratify(y), count(*) FROM awkward WHERE g > 99",
    "SELECT g, unnest(lorenz_curve(y, w, 2), recursive := true) FROM awkward GROUP BY g ORDER BY ALL",
    "SELECT r.p, r.lorenz FROM (SELECT unnest(lorenz_curve(y, w, 2)) AS r FROM awkward) ORDER BY 1",
    "SELECT unnest(d) FROM (SELECT gini_decompose(y, s) AS d FROM awkward)",
    "SELECT class_of(x, [0.5, 2]), equivalise(y, 2, 1, scale := 'oecd') FROM awkward ORDER BY 1, 2",
    "SELECT year, change_points(wages, weight, draws := 10, seed := 3) FROM survey GROUP BY ALL ORDER BY year",
    "SELECT bayes_indices(bayes_fit(wages, weight, 2, draws := 50, seed := 7), 20000.5) FROM survey",
    "SELECT svy_fgt(wages, weight, relative_line := 0.6, stratum := state, domain := region) FROM survey",
    "SELECT state, count(*) FROM survey GROUP BY state HAVING count(*) > 400 ORDER BY gini(wages) DESC, state LIMIT 4",
    "SELECT svy_compare(wages, weight, ['fgt(1)', 'income_share(0.9, 1)'], domain := year, versus := 2012, line_by "
    ":= year, interval := 'adjusted'), svy_total(wages, replicates := [weight, 1], replicate_scale := [1, 0.5]) "
    "FROM survey",
    "SELECT fgt((g / 10 + 1.7)::FLOAT, w, 1.9), sum(class_of(g / 10, [0.7::FLOAT])) FROM awkward",
    "SELECT g, round(gini(y, w), 6) AS v, rank() OVER (ORDER BY v DESC) AS r FROM awkward GROUP BY g ORDER BY g",
    "SELECT y / 2 AS h, sum(h) OVER (PARTITION BY g) AS total FROM awkward ORDER BY h, total",
    "SELECT DISTINCT ON (g) g, s, zenga(y, w) AS v FROM awkward GROUP BY g, s ORDER BY g, v DESC, s",
    "SELECT g, sst(y, w, poverty_line(y, w, 0.9)) FROM awkward GROUP BY g ORDER BY g",
    "SELECT quantile_group, count(*) FROM assign_quantiles(awkward, y, w, 3) GROUP BY 1 ORDER BY 1",
    "FROM zenga(sample_households(), wages, by := [year])",
]


def agree(spark, reference, sql):
    found = peers.spark_rows(duckstrata.spark.sql(spark, sql))
    expected = duckstrata.sql(reference, sql).fetchall()
    assert found == close(expected)


@pytest.mark.parametrize("sql", QUERIES, ids=range(len(QUERIES)))
def test_queries(spark, reference, sql):
    agree(spark, reference, sql)


@pytest.mark.parametrize(
    "name", [name for name, function in FUNCTIONS.items() if function.kind in ("aggregate", "scalar")]
)
def test_the_example_of_every_function(spark, reference, name):
    agree(spark, reference, FUNCTIONS[name].example)


def test_filter_and_backticks(spark, reference):
    frame = duckstrata.spark.sql(spark, "SELECT gini(`y`, w) FILTER (WHERE s = '1') AS g, theil(y) FROM awkward")
    expected = reference.sql("SELECT gini(CASE WHEN s = '1' THEN y END, w), theil(y) FROM awkward").fetchall()
    assert (frame.columns, peers.spark_rows(frame)) == (["g", "theil(y)"], close(expected))


def test_sparks_own_spellings(spark):
    frame = duckstrata.spark.sql(
        spark, "SELECT inline(contributions_by_source(array(y, 1.5), w, names => array('a', 'b'))) FROM awkward"
    )
    assert [row.source for row in frame.collect()] == ["a", "b"]


def test_errors_are_our_own(spark):
    with pytest.raises(Exception, match=r"theil: .* rows have a negative income"):
        duckstrata.spark.sql(spark, "SELECT theil(x) FROM awkward").collect()
    with pytest.raises(ValueError, match="cannot take OVER"):
        duckstrata.spark.sql(spark, "SELECT gini(y) OVER () FROM awkward")
