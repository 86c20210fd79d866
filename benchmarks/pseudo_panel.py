"""Treat two years of a real panel as cross-sections, and set the inferred transitions beside the true ones."""

from pathlib import Path

import duckstrata

PANEL = Path(__file__).resolve().parent.parent / "tests" / "data" / "nlsy_men_panel.parquet"
LINE = 10_000

con = duckstrata.connect()
con.execute(
    """CREATE TABLE men AS
    SELECT person, year, income, first(region || race) OVER (PARTITION BY person ORDER BY year) AS cohort
    FROM read_parquet(?) WHERE year IN (1982, 1986)""",
    [str(PANEL)],
)
[truth] = con.execute(
    f"""WITH r AS (SELECT *, ln(income) - avg(ln(income)) OVER (PARTITION BY year, cohort) AS residual FROM men)
    SELECT corr(a.residual, b.residual), avg((b.income < {LINE})::INT) FILTER (a.income >= {LINE}),
               avg((b.income < {LINE})::INT) FILTER (a.income < {LINE})
    FROM r a JOIN r b USING (person) WHERE a.year < b.year"""
).fetchall()
print("| | rho | entry | persistence |\n|---|---|---|---|")
print("| Observed in the panel | " + " | ".join(f"{value:.2f}" for value in truth) + " |")
for label, prior in (("Uniform prior", ""), ("`rho_mean := 0.5, rho_sd := 0.1`", ", rho_mean := 0.5, rho_sd := 0.1")):
    found = con.execute(
        f"SELECT estimate, ci_low, ci_high "
        f"FROM bayes_poverty_dynamics(men, income, year = 1986, cohort, line := {LINE}{prior})"
    ).fetchall()
    print(f"| {label} | " + " | ".join("{:.2f} ({:.2f} to {:.2f})".format(*summary) for summary in found) + " |")
