"""Draw every figure for the sample's twelve region-years, into the current folder."""

import matplotlib.pyplot as plt

import duckstrata
from duckstrata import plot

con = duckstrata.connect()
con.execute(
    """CREATE TABLE survey AS
    SELECT region, year, state, weight, head_age, household_size, market_income AS pre, disposable_income AS income
    FROM sample_households();
    CREATE TABLE fits AS SELECT year, bayes_fit(income, weight, 3, 200) AS fit
    FROM survey WHERE year <> 2013 GROUP BY year"""
)
by = "by := ['region', 'year']"
classes = con.sql(f"FROM stratify(survey, income, weight, max_classes := 4, {by})").to_arrow_table()
quantiles = [f"weighted_quantile({k / 10})" for k in range(1, 10)]

figures = {
    "lorenz": plot.lorenz(con.sql(f"FROM lorenz_curve(survey, income, weight, {by})")),
    "inequality": plot.inequality_curves(con.sql(f"FROM inequality_curve(survey, income, weight, {by})")),
    "tip": plot.tip(con.sql("SELECT year, bayes_tip(fit, 20000) FROM fits ORDER BY year")),
    "growth": plot.growth_incidence(
        con.sql("SELECT bayes_gic(a.fit, b.fit, 20) FROM fits a, fits b WHERE a.year < b.year")
    ),
    "classes": plot.classes(classes, incomes=con.sql("SELECT region, year, income, weight FROM survey")),
    "thresholds": plot.thresholds(classes, line=20000),
    "deciles": plot.deciles(
        con.sql("FROM quantile_groups(survey, income - pre, weight, ranked_by := pre, by := ['year'])")
    ),
    "estimates": plot.estimates(
        con.sql(f"FROM svy_gini(survey, income, weight, stratum := state, {by})").project("* EXCLUDE (domain)")
    ),
    "slopes": plot.slopes(con.sql(f"FROM svy_regress(survey, income, struct_pack(region), weight, {quantiles})")),
    "explanation": plot.explanation(
        con.sql(
            """FROM svy_explain(survey, income, struct_pack(head_age, household_size), weight, 'mean', versus := 'West',
            domain := region) WHERE domain = 'South'"""
        )
    ),
    "decomposition": plot.decomposition(con.sql(f"FROM gini_decompose(survey, income, state, weight, {by})")),
    "reranking": plot.reranking(con.sql("FROM apk_by_pair(survey, pre, income, region || ' ' || year, weight)")),
}
for name, ax in figures.items():
    ax.figure.savefig(f"{name}.png", dpi=110)
    print(f"wrote {name}.png")
plt.close("all")
