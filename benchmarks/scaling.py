"""One function of each family on a table and on one ten times as long, in a single group: [NAME ...]."""

import sys

from measuring import measure
from speed import sql

ROWS = 500_000
CALLS = [
    "gini(y, w)",
    "zenga(y, w)",
    "atkinson(y, w)",
    "lorenz_curve(y, w)",
    "gini_decompose(y, s, w)",
    "contributions_by_band(y, s, w)",
    "apk_rerank(x, y, s, w)",
    "sst(y, w, 15000)",
    "stratify(x + 1e4 * s, w)",
    "change_points(y, w, draws := 10)",
    "svy_gini(y, w, domain := s)",
    "svy_summary(y, w, stratum := s)",
    "svy_compare(y, w, 'gini', baseline := x)",
    "svy_gini_decompose(y, s, w)",
    "stratification(y, w, 'gini_optimal')",
    "quantile_groups(y, w, ranked_by := x)",
    "poverty_change(y, s < 2, w, 15000)",
    "ungroup_bands(1e4 * s, 1e4 * (s + 1), w)",
    "assign_quantiles(t, y, w)",
    "resample(t, w, draws := 2)",
    "svy_regress(y, {'x': x, 's': s::VARCHAR}, w, 'gini')",
    "svy_explain(y, [x], w, versus := true, domain := s < 2)",
    "svy_quantile_groups(y, w)",
    "assign_rif(t, y, w)",
    "pareto_tail(y, w)",
    "bayes_fit(y, w, 2, draws := 200)",
]

if __name__ == "__main__":
    print(
        f"| function | seconds, {10 * ROWS:,} rows | bytes a row | time over {ROWS:,} rows' | memory over theirs "
        "|\n|---|---|---|---|---|"
    )
    for call in CALLS:
        name = call.partition("(")[0]
        if name in (sys.argv[1:] or [name]):
            (short, few, _), (long, many, _) = (measure(sql, rows, 1, call, repeats=3) for rows in (ROWS, 10 * ROWS))
            print(
                f"| `{name}` | {long:.2f} | {many / ROWS / 10:.0f} | {long / short:.1f} | {many / few:.1f} |",
                flush=True,
            )
