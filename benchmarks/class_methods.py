"""What each method of stratify finds, and how far its thresholds move under resampling.

python benchmarks/class_methods.py [HEAPED_FILE]

HEAPED_FILE is optional: a survey with year, income and weight columns whose incomes come in bands.
Its last year is used.
"""

import sys

import numpy as np
import pyarrow as pa

import duckstrata

METHODS = ("iterative", "pareto", "lognormal_pareto", "mixture", "gini_optimal", "relative")
RESAMPLES = 100
con, rng = duckstrata.connect(), np.random.default_rng(0)


def thresholds(method, y, w):
    con.register("t", pa.table({"y": y, "w": w}))
    return con.execute("SELECT stratification(y, w, ?).thresholds FROM t", [method]).fetchall()[0][0]


def columns(sql, *parameters):
    return [np.asarray(column, float) for column in con.execute(sql, parameters).fetchnumpy().values()]


def print_table(headings, rows):
    for cells in (headings, ["---"] * len(headings), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print()


def stability(y, w):
    for method in METHODS:
        picks = rng.integers(0, len(y), (RESAMPLES, len(y)))
        again = [thresholds(method, y[at], w[at]) for at in picks]
        counts = [len(found) + 1 for found in again]
        for rank, threshold in enumerate(original := thresholds(method, y, w)):
            low, high = np.quantile([found[rank] for found in again if len(found) > rank], [0.05, 0.95])
            classes = f"{len(original) + 1} ({min(counts)} to {max(counts)})"
            first = [f"`{method}`", classes] if rank == 0 else ["", ""]
            yield [
                *first,
                f"{threshold:,.0f}",
                f"{w[y <= threshold].sum() / w.sum():.1%}",
                f"{low:,.0f} to {high:,.0f}",
            ]


def keeping(y, w):
    """How many people are in the same class under a resample's thresholds, on all rows and on 1,200."""
    small = np.random.default_rng(1).choice(len(y), 1200, replace=False)
    for method in METHODS:
        cells = [f"`{method}`"]
        for income, weight in ((y, w), (y[small], w[small])):
            own = np.searchsorted(found := thresholds(method, income, weight), income)
            picks = np.random.default_rng(2).integers(0, len(income), (RESAMPLES, len(income)))
            again = (np.searchsorted(thresholds(method, income[at], weight[at]), income) for at in picks)
            kept = np.mean([np.average(classes == own, weights=weight) for classes in again])
            cells.append(f"{kept:.0%}, of {len(found) + 1} classes")
        yield cells


def behaviour(cases):
    for name, (y, w) in cases.items():
        found = [thresholds(method, y, w) for method in METHODS[:4]]
        yield [name, *(f"{len(t) + 1}, first at {t[0]:,.0f}" if t else 1 for t in found)]


if __name__ == "__main__":
    y, w = columns(
        "SELECT disposable_income / sqrt(household_size) y, weight FROM sample_households() WHERE year = 2014"
    )
    print_table(["method", "classes (resampled)", "threshold", "share below", "90% of resamples"], stability(y, w))
    print_table(["method", "all 6,704 households", "1,200 of them"], keeping(y, w))
    ones = np.ones(6000)
    cases = {
        "One log-normal": (rng.lognormal(10, 0.6, 6000), ones),
        "Two that cross at 10,066": (np.append(rng.lognormal(8.5, 0.3, 1500), rng.lognormal(10.3, 0.4, 4500)), ones),
        "Three, far apart": (np.exp(np.repeat([8.5, 10, 12], [600, 3600, 1800]) + rng.normal(0, 0.25, 6000)), ones),
        "One Weibull": (30000 * rng.weibull(1.5, 6000), ones),
        "One Dagum": (30000 * (rng.random(6000) ** (-1 / 0.6) - 1) ** (-1 / 3.5), ones),
        "The sample": (y, w),
        "The sample, without incomes under 100": (y[y >= 100], w[y >= 100]),
        "A tenth of the sample": (y[::10], w[::10]),
        "The sample, rounded to 5,000": (np.round(y / 5000) * 5000, w),
    }
    for path in sys.argv[1:]:
        cases["Heaped file"] = columns(
            "SELECT income, weight FROM query_table(?) WHERE income > 0 QUALIFY year = max(year) OVER ()", path
        )
    print_table(["data", *(f"`{method}`" for method in METHODS[:4])], behaviour(cases))
