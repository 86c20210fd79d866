"""The command ``duckstrata demo``, which runs the three lead functions on the sample and shows their SQL."""

import sys

import click

from duckstrata._cli.session import Session
from duckstrata._files.output.readable import write_table

_MAIN_JOB = """\
CREATE TEMP TABLE results AS
SELECT region, year,
       stratify(disposable_income, weight, max_classes := 3)          AS classes,
       gini_decompose(disposable_income, least(children, 2), weight)  AS inequality,
       apk_rerank(market_income, disposable_income, weight := weight) AS reranking
FROM sample_households()
GROUP BY region, year;"""

_READINGS = {
    "Inequality within and between households with no child, one, and two or more": """\
SELECT region, year, unnest(inequality) FROM results ORDER BY region, year;""",
    "How far taxes and benefits narrow the gaps, and how much they reorder households": """\
SELECT region, year, reranking.gini_pre, reranking.gini_post, reranking.apk, reranking.incidence
FROM results ORDER BY region, year;""",
    "The lowest income classes in 2014 (class 0 has no positive income)": """\
SELECT region, c.class, c.upper_bound, c.n, c.population_share, c.mean
FROM results, unnest(classes) AS t(c) WHERE year = 2014 ORDER BY region, c.class;""",
}


def _explain(title: str, sql: str) -> None:
    click.secho(title, bold=True)
    click.secho(f"\n{sql}\n", fg="cyan")


@click.command()
def demo() -> None:
    """Run the main analysis on the bundled household survey."""
    with Session(gives_advice=False) as session:
        _explain("One query: income classes, inequality and re-ranking for each region and year", _MAIN_JOB)
        session.run(_MAIN_JOB)
        for title, sql in _READINGS.items():
            _explain(title, sql)
            write_table(session.run(sql)[0], sys.stdout)
            click.echo()
    click.echo("The sample is 18,000 US households with simulated taxes: these are not official figures.")
    click.echo('Next: duckstrata functions, or duckstrata query "SELECT gini(income) FROM t" --table t=your.csv')
