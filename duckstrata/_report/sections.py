"""The report's tables and charts, between its findings and its audit."""

import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from duckstrata import plot
from duckstrata._report import charts, numbers
from duckstrata._report.data import ADJUSTED, BY, Data, Row
from duckstrata._report.exhibits import Cell, Chart, Exhibit, Grid, Section
from duckstrata._report.flaws import Flaws
from duckstrata._report.numbers import LEADING, MEASURES, Unit, number
from duckstrata._sql import literal

_MOST_CURVES = 6
_MOST_PAIRED = 12
_CLASSES = ["Lower", "Middle", "Upper"]
_LAYERS = [f"Layer {k}" for k in range(1, 5)]
_INTERVALS = "with 95% intervals"


def key_figures_sql(data: Data) -> str:
    measures = list(MEASURES)
    if data.request.line:
        measures.remove("poverty_line")
    return data.estimates("svy_summary", "people", measures, BY)


def subgroups_sql(data: Data) -> str:
    return data.estimates("svy_summary", "people", LEADING, f"domain := subgroup, {BY}")


def by_period(data: Data, corner: str, lines: list[tuple[str, dict[str, Cell]]]) -> Grid:
    """A table with these lines and a column for each period. Many periods that are not times go down instead."""
    rows = [(title, [cells.get(period, ("-", "")) for period in data.periods]) for title, cells in lines]
    grid = Grid(corner, data.periods if data.request.by else ["All rows"], rows)
    if len(data.periods) > max(len(rows), 5) and not data.is_time:
        return grid.turned(", ".join(data.request.by))
    return grid


def _estimates(rows: list[Row]) -> dict[str, Cell]:
    se = numbers.typical_error(rows)
    return {row["period"]: numbers.estimate(row, se) for row in rows}


def _fields(data: Data, sql: str, fields: Mapping[str, tuple[str, Unit]]) -> Grid:
    """A table of a query's columns by period. ``fields`` has each column's title and unit."""
    rows = data.rows(sql)
    lines = [
        (title, {r["period"]: (number(r[name], unit), "") for r in rows}) for name, (title, unit) in fields.items()
    ]
    return by_period(data, "Figure", lines)


def _in_focus(data: Data) -> str:
    return f", {data.focus}" if data.request.by else ""


def _headline(data: Data) -> Section:
    sql = key_figures_sql(data)
    rows = data.rows(sql)
    lines = []
    for name, measure in MEASURES.items():
        own = [row for row in rows if row["measure"] == name]
        if own:
            lines.append((measure.title, _estimates(own)))
    exhibits = [
        Exhibit(f"Income, inequality and poverty, {_INTERVALS}", sql, by_period(data, "Figure", lines), "Key figures")
    ]
    if len(data.periods) > 1:
        draw: Any = partial(charts.trend, times=data.times) if data.is_time else partial(charts.ranking, label="period")
        is_cut = len(data.periods) > charts.MOST_ROWS and not data.is_time
        cut = f"; the {charts.MOST_ROWS} largest groups" if is_cut else ""
        caption = f"By {numbers.listed(list(data.request.by))}, {_INTERVALS}{cut}"
        exhibits.insert(0, Exhibit(caption, sql, [draw(rows, name) for name in (*LEADING, "income_share(0.9)")]))
    return Section(
        "Headline figures",
        "The Gini index runs from 0, where all incomes are equal, to 1. The poverty gap is the mean shortfall from the "
        "line, as a share of it, with no shortfall for those who are not poor. An interval reaches further up where a "
        "few top incomes decide the figure.",
        exhibits,
        list(Flaws(data).cautions()),
    )


def _subgroups(data: Data) -> Section:
    name = str(data.request.subgroup)
    sql = subgroups_sql(data)
    rows = data.rows(sql)
    latest = [row for row in rows if row["period"] == data.focus]
    cut = f"; the {charts.MOST_ROWS} largest" if len(data.subgroups) > charts.MOST_ROWS else ""
    exhibits = [
        Exhibit(
            f"By {name}{_in_focus(data)}, {_INTERVALS}{cut}",
            sql,
            [charts.ranking(latest, m, "domain") for m in LEADING],
        )
    ]
    cells: dict[str, dict[str, dict[str, Cell]]] = {measure: {s: {} for s in data.subgroups} for measure in LEADING}
    for measure in LEADING:
        own = [row for row in rows if row["measure"] == measure]
        se = numbers.typical_error(own)
        for row in own:
            cells[measure][row["domain"]][row["period"]] = numbers.estimate(row, se)
    if len(data.periods) > 1:
        for measure in LEADING:
            title = MEASURES[measure].title
            grid = by_period(data, name, list(cells[measure].items()))
            exhibits.append(Exhibit(f"{title}, {_INTERVALS}", sql, grid, f"{title} by {name}"))
    else:
        lines = []
        for subgroup in data.subgroups:
            lines.append((subgroup, [cells[measure][subgroup].get(data.focus, ("-", "")) for measure in LEADING]))
        grid = Grid(name, [MEASURES[measure].title for measure in LEADING], lines)
        exhibits.append(Exhibit(f"Each {name}, {_INTERVALS}", sql, grid, f"By {name}"))
    parts = {
        "within_groups": "Within subgroups",
        "between_groups": "Between their means",
        "overlap": "Where they overlap",
    }
    shares = ", ".join(f"{part} / nullif(gini, 0) AS {part}" for part in parts)
    sql = f"SELECT period, {shares}\nFROM gini_decompose(people, income, subgroup, design, {BY})"
    grid = _fields(data, sql, {part: (title, "percent") for part, title in parts.items()})
    return Section(
        f"By {name}",
        "All subgroups are measured against the same poverty line. The last table splits the Gini index by Dagum's "
        "method: the part between means would remain if everyone had their subgroup's mean.",
        [*exhibits, Exhibit("Shares of the Gini index", sql, grid, "Parts of the Gini index")],
    )


def _deciles(data: Data) -> list[Exhibit]:
    sql = f"FROM svy_quantile_groups(people, income, design,\n     {BY}, {ADJUSTED})"
    with warnings.catch_warnings():  # the table marks them instead
        warnings.filterwarnings("ignore", "a quantile group has fewer")
        found = data.rows(sql)
    sizes = {row["period"]: row["n"] / 10 for row in data.rows(key_figures_sql(data)) if row["measure"] == "mean"}
    titles = ["1, the poorest", *map(str, range(2, 10)), "10, the richest"]
    exhibits = []
    # Each is printed as the key figure of its kind is.
    for measure, like, caption, name in (
        ("mean", "mean", "mean income", "Decile means"),
        ("income_share", "income_share(0.9)", "share of all income", "Decile shares"),
    ):
        rows = [r | {"measure": like, "n": sizes[r["period"]]} for r in found if r["measure"] == measure]
        lines = [(title, _estimates([r for r in rows if r["rank"] == rank])) for rank, title in enumerate(titles, 1)]
        exhibits.append(Exhibit(f"Each decile's {caption}, {_INTERVALS}", sql, by_period(data, "Decile", lines), name))
    return exhibits


def _distribution(data: Data) -> Section:
    drawn = data.times[-_MOST_CURVES:] or data.periods[:_MOST_CURVES]
    cut = f"; {len(drawn)} of {len(data.periods):,} groups are drawn" if len(drawn) < len(data.periods) else ""
    where = f" WHERE period IN ({', '.join(map(literal, drawn))})" if cut else ""
    shown = "FROM" if data.request.by else "SELECT * EXCLUDE (period) FROM"
    curves = {
        "Lorenz curve": (f"lorenz_curve(people, income, design, {BY})", plot.lorenz),
        "TIP curve": (f"tip_curve(lined, income, design, line, {BY})", plot.tip),
    }
    queries = {title: f"{shown} {call}{where}" for title, (call, _) in curves.items()}
    return Section(
        "Deciles and curves",
        f"Each decile is a tenth of {data.population}. The further a Lorenz curve is from the diagonal, the more "
        "unequal incomes are. A TIP curve turns flat at the poverty rate, at the height of the poverty gap.",
        [
            *_deciles(data),
            Exhibit(
                f"Inequality and poverty along the distribution{cut}",
                ";\n".join(queries.values()),
                [Chart(title, partial(curves[title][1], data.table(query))) for title, query in queries.items()],
            ),
        ],
    )


def _class_table(data: Data, sql: str, titles: list[str]) -> Grid:
    def cell(row: Row) -> Cell:
        share = number(row["population_share"], "percent")
        is_few = row["n"] < numbers.FEW_ROWS * data.implicates
        if row["class"] == 0:
            return numbers.annotated(share, is_few, {}), ""
        lower = number(row["lower_bound"], "money")
        upper = number(row["upper_bound"], "money")
        reach = f"over {lower}" if row["upper_bound"] is None else f"up to {upper}"
        return numbers.annotated(share, is_few, {"incomes over": lower, "incomes up to": upper}), reach

    rows = data.rows(sql)
    lines = [
        (title, {r["period"]: cell(r) for r in rows if r["class"] == k})
        for k, title in enumerate(["No positive income", *titles])
    ]
    return by_period(data, "Class", [line for line in lines if line[1]])


def _classes(data: Data) -> Section:
    is_one_line = not isinstance(data.request.line, str)
    whole = f"FROM stratify(people, income, design, 'gini_optimal', {BY})"
    options = "max_classes := 4, line := line" if is_one_line else "max_classes := 4"
    poor = f"FROM stratify(lined, income, design, {options}, {BY})"
    incomes = data.table("SELECT income::DOUBLE AS income, design.weight AS weight FROM focus")

    def chart(title: str, sql: str, names: list[str]) -> Chart:
        own = [{k: v for k, v in row.items() if k != "period"} for row in data.rows(sql) if row["period"] == data.focus]

        def draw(ax: Any) -> None:
            for text, name in zip(plot.classes(own, incomes, ax).get_legend().get_texts(), names, strict=False):
                text.set_text(name)

        return Chart(title, draw)

    layers = "Layers of the poor" if is_one_line else "The lowest layers"
    return Section(
        "Income classes",
        "The three classes are those that differ most from each other: they summarise the distribution, and are not "
        "separate populations. The layers are peeled off its bottom, by fitting two log-normals again and again. "
        "Their bounds move far more from sample to sample.",
        [
            Exhibit(
                f"Classes under the density of positive incomes{_in_focus(data)}",
                f"{whole};\n{poor}",
                [chart("Everyone", whole, _CLASSES), chart(layers, poor, _LAYERS)],
            ),
            Exhibit(
                f"Everyone: each class's share of {data.population}, and its bound",
                whole,
                _class_table(data, whole, _CLASSES),
                "Classes",
            ),
            Exhibit(
                f"{layers}: each one's share of {data.population}, and its bound",
                poor,
                _class_table(data, poor, _LAYERS),
                layers,
            ),
        ],
    )


def _taxes(data: Data) -> Section:
    fields: dict[str, tuple[str, Unit]] = {
        "gini_pre": ("Gini index before", "index"),
        "gini_post": ("Gini index after", "index"),
        "vertical": ("Fall if nobody changed places", "index"),
        "apk": ("Lost to changes of place", "index"),
        "horizontal": ("Lost to unequal treatment of equals", "index"),
        "incidence": ("Pairs of rows that change places", "percent"),
    }
    sql = f"SELECT period, {', '.join(fields)}\nFROM apk_rerank(people, pre, income, weight := design, {BY})"
    gains = "FROM quantile_groups(focus, income::DOUBLE - pre::DOUBLE, design, ranked_by := pre)"
    queries = [gains]
    drawn = [Chart("Net gain, by decile of income before", lambda ax: plot.deciles(data.table(gains), ax=ax))]
    if 1 < len(data.subgroups) <= _MOST_PAIRED:
        queries.append("FROM apk_by_pair(focus, pre, income, subgroup, design)")
        drawn.append(
            Chart(
                "Changes of place, by pair of subgroups",
                lambda ax: plot.reranking(data.table(queries[1]), ax=ax),
                len(data.subgroups) + 4,
            )
        )
    return Section(
        "Taxes and transfers",
        f"From {data.request.pre} to {data.request.income}. Where taxes and transfers narrow the gaps, any change "
        "in the order of households undoes some of that.",
        [
            Exhibit(f"Who gains, and who changes places{_in_focus(data)}", ";\n".join(queries), drawn),
            Exhibit("The effect on the Gini index", sql, _fields(data, sql, fields), "Taxes and transfers"),
        ],
    )


def sections(data: Data) -> Iterator[Section]:
    yield _headline(data)
    if data.request.subgroup:
        yield _subgroups(data)
    yield _distribution(data)
    yield _classes(data)
    if data.request.pre:
        yield _taxes(data)
