"""The report as one HTML page that needs no other file and runs no script."""

import base64
import math
from collections.abc import Iterable, Iterator
from html import escape
from importlib.resources import files

from duckstrata import __version__
from duckstrata._report import audit, charts
from duckstrata._report.data import Data
from duckstrata._report.exhibits import Chart, Exhibit, Grid, Section
from duckstrata._report.findings import Findings
from duckstrata._report.numbers import FEW_ROWS, MARK
from duckstrata._report.sections import sections

_MOST_ROWS = 500
_MOST_COLUMNS = 5
_MOST_TABLES = 12
_UNDEFINED = "<p>These data leave it undefined.</p>"


def _tables(grid: Grid) -> Iterator[str]:
    """A grid as HTML tables. Columns that the page has no room for go on in further tables, of about equal widths."""
    if not grid.rows or not grid.columns:
        return
    count = min(len(grid.columns), _MOST_COLUMNS * _MOST_TABLES)
    table_count = math.ceil(count / _MOST_COLUMNS)
    step = math.ceil(count / table_count)
    for start in range(len(grid.columns) - count, len(grid.columns), step):
        columns = grid.columns[start : start + step]
        style = "wide" if len(columns) > 3 else ""
        headings = "".join(f'<th scope="col">{escape(name)}</th>' for name in (grid.corner, *columns))
        yield f'<table class="{style}" style="--columns: {len(columns)}"><thead><tr>{headings}</tr></thead><tbody>'
        for name, cells in grid.rows[:_MOST_ROWS]:
            row = (
                f"<td>{escape(figure)}<small>{escape(note)}</small></td>"
                for figure, note in cells[start : start + step]
            )
            yield f'<tr><th scope="row">{escape(name)}</th>{"".join(row)}</tr>\n'
        yield "</tbody></table>"
    if len(grid.rows) > _MOST_ROWS or count < len(grid.columns):
        yield (
            f'<p class="note">Only the first {_MOST_ROWS} rows and the last {count} columns are shown; the SQL '
            "gives all.</p>"
        )
    if any(MARK in figure for _, cells in grid.rows for figure, _ in cells):
        yield f'<p class="note">{MARK} From fewer than {FEW_ROWS} rows.</p>'


def _image(chart: Chart) -> str:
    svg = charts.svg(chart)
    if not svg:
        return ""
    return f'<img alt="{escape(chart.title)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'


def _sql(sql: str, title: str = "SQL") -> str:
    return f"<details><summary>{title}</summary><pre>{escape(sql)};</pre></details>"


def _list(items: Iterable[str]) -> str:
    text = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{text}</ul>" if text else ""


def _exhibit(exhibit: Exhibit) -> str:
    content = exhibit.content
    if isinstance(content, Grid):
        shown = "".join(_tables(content))
        size = len(content.rows) * math.ceil(len(content.columns) / _MOST_COLUMNS)
    else:
        shown = "".join(map(_image, content))
        size = max(chart.rows for chart in content)
        if shown:
            shown = f'<div class="charts">{shown}</div>'
    caption = f"<figcaption>{escape(exhibit.caption)}</figcaption>"
    style = "short" if size < 15 else ""  # a short one is not split between printed pages
    return f'<figure class="{style}">{caption}{shown or _UNDEFINED}{_sql(exhibit.sql)}</figure>'


def _section(number: int, section: Section) -> str:
    head = f'<h2 id="s{number}">{escape(section.title)}</h2><p>{escape(section.text)}</p>{_list(section.notes)}'
    return "\n".join([head, *map(_exhibit, section.exhibits)])


def _opening(data: Data, notes: list[str]) -> str:
    found = Findings(data)
    key = "".join(
        f"<div><dt>{escape(title)}</dt><dd>{escape(figure)}<small>{escape(note)}</small></dd></div>"
        for title, figure, note in found.key_figures()
    )
    cautions = _list(audit.cautions(data, notes))
    aside = f"<aside><h3>Before you quote these figures</h3>{cautions}</aside>" if cautions else ""
    method = f"Small print under a figure is its 95% interval. {found.rule}".strip()
    queries = _sql(";\n\n".join(found.queries.values()), "SQL of the comparisons") if found.queries else ""
    sentences = _list(found.sentences()) or _UNDEFINED
    return (
        f'<h2 id="findings">Findings</h2><dl class="key">{key}</dl><div class="found">{sentences}{aside}</div>'
        f'<p class="note">{method}</p>{queries}'
    )


def render(data: Data, title: str, notes: list[str]) -> str:
    """The whole page. ``notes`` are those of the file's reader."""
    opening = _opening(data, notes)
    parts = [*sections(data), audit.section(data, notes)]
    links = "".join(f'<a href="#s{number}">{escape(section.title)}</a>' for number, section in enumerate(parts))
    body = "\n".join(_section(*each) for each in enumerate(parts))
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title><style>{files(__package__).joinpath("page.css").read_text("utf-8")}</style></head>
<body><h1>{escape(title)}</h1><nav>{links}</nav>
{_sql(data.setup, "SQL to run first, on the table survey")}<main>
{opening}
{body}
</main><footer>Made by duckstrata {__version__}.</footer></body></html>
"""
