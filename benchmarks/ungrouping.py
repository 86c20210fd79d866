"""How far figures from grouped data are from those of the microdata: the largest miss over 12 region-years."""

import duckstrata

EDGES = [0, 10000, 15000, 25000, 35000, 50000, 75000, 100000, 150000, 200000]
BY = "by := ['k']"
BANDS = f"""SELECT k, w, weighted_mean AS known, list_max([e FOR e IN {EDGES} IF e <= y]) AS lo,
                   list_min([e FOR e IN {EDGES} IF e > y]) AS hi FROM t JOIN weighted_mean('t', y, w, {BY}) USING (k)"""
CASES = {
    "Deciles, taken as rows": (f"FROM quantile_groups(t, y, w, {BY})", "(SELECT k, mean income, 1 weight FROM g)"),
    "Deciles, `ungroup_shares`": (f"FROM quantile_groups(t, y, w, {BY})", f"ungroup_shares(g, mean, {BY})"),
    "Quintiles, `ungroup_shares`": (f"FROM quantile_groups(t, y, w, 5, {BY})", f"ungroup_shares(g, mean, {BY})"),
    "Ten bands, taken at their midpoints": (
        BANDS,
        "(SELECT k, coalesce((lo + hi) / 2, 1.5 * lo) income, w weight FROM g)",
    ),
    "Ten bands, `ungroup_bands`": (BANDS, f"ungroup_bands(g, lo, hi, w, {BY})"),
    "The same, with the mean": (BANDS, f"ungroup_bands(g, lo, hi, w, known, {BY})"),
}
FIGURES = "SELECT k, gini({0}) a, fgt({0}, 20000) b, fgt({0}, 20000, 1) c, income_share({0}, 0.9) d FROM {1} GROUP BY k"

if __name__ == "__main__":
    con = duckstrata.connect()
    con.execute(
        "CREATE TABLE t AS SELECT region || year k, greatest(disposable_income, 0) y, weight w FROM sample_households()"
    )
    print("| grouped data | Gini | poverty rate | poverty gap | top tenth's share |\n|---|---|---|---|---|")
    for name, (groups, rows) in CASES.items():
        misses = con.sql(
            f"WITH g AS ({groups}) SELECT {', '.join(f'max(abs(x.{f} - y.{f}))' for f in 'abcd')} "
            f"FROM ({FIGURES.format('y, w', 't')}) x JOIN ({FIGURES.format('income, weight', rows)}) y USING (k)"
        ).fetchall()[0]
        print(f"| {name} | {' | '.join(f'{miss:.3f}' for miss in misses)} |")
