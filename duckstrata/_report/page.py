"""The report as one HTML page that needs no other file and runs no script."""

import base64
import io
import warnings
from html import escape
from typing import Any

import duckdb

from duckstrata import __version__
from duckstrata._extras import require
from duckstrata._files.text import readable_columns
from duckstrata._report.analysis import Analysis, Exhibit
from duckstrata.plot._results import NothingToPlot
from duckstrata.plot._style import rows_height

_MOST_ROWS = 1000
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
  max-width: 58rem; margin: auto; padding: 1rem; }
h1 { line-height: 1.2; font-size: clamp(1.4rem, 4vw, 2rem); } h1, h2, p, li { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; padding-top: 1rem; border-top: 1px solid #ddd; }
nav a { margin-right: 1rem; display: inline-block; } a, summary { color: #005a8e; }
figure { margin: 1.5rem 0; } figcaption { color: #444; margin-bottom: .4rem; }
.scroll { overflow: auto; max-height: 44rem; } img { width: 100%; max-width: 48rem; display: block; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; text-align: left; white-space: nowrap; } .number { text-align: right; }
th { position: sticky; top: 0; background: #e6edf2; } tbody tr:nth-child(even) { background: #f6f6f6; }
summary { cursor: pointer; font-size: .85rem; } pre { background: #f6f6f6; padding: .7rem;
  overflow-x: auto; font-size: .8rem; }
footer { margin: 3rem 0 1rem; color: #555; font-size: .85rem; }
@media print { .scroll { max-height: none; overflow: visible; } nav { display: none; } figure { break-inside: avoid; } }
"""


def _table(result: Any) -> str:
    columns = readable_columns(result[:_MOST_ROWS])

    def row(tag: str, place: int) -> str:
        kinds = (' class="number"' * numeric for numeric, _ in columns)
        return (
            "<tr>"
            + "".join(f"<{tag}{k}>{escape(c[place])}</{tag}>" for k, (_, c) in zip(kinds, columns, strict=True))
            + "</tr>"
        )

    body = "\n".join(row("td", place) for place in range(1, len(columns[0][1])))
    cut = f"<p>The first {_MOST_ROWS:,} of {len(result):,} rows; the SQL gives them all.</p>" * (
        len(result) > _MOST_ROWS
    )
    return f"<table><thead>{row('th', 0)}</thead><tbody>{body}</tbody></table>{cut}"


def _figure(exhibit: Exhibit, result: Any) -> str:
    height = max(rows_height(exhibit.rows, 0.36), 2.2) if exhibit.rows else 4
    figure, svg = require("matplotlib.figure", "plot").Figure((7.5, height), layout="constrained"), io.BytesIO()
    assert exhibit.draw
    try:
        exhibit.draw(result, ax=figure.subplots())
    except NothingToPlot:
        return "<p>There is nothing to draw: the result is undefined for these data.</p>"
    # Text stays text, so the browser's fonts supply any glyph that matplotlib's lacks.
    with (
        require("matplotlib", "plot").rc_context({"svg.fonttype": "none", "svg.hashsalt": "0"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(svg, format="svg", metadata={"Date": None})
    data = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{escape(exhibit.caption)}" src="data:image/svg+xml;base64,{data}">'


def _sql(sql: str, title: str = "SQL") -> str:
    return f"<details><summary>{title}</summary><pre>{escape(sql)};</pre></details>"


def _exhibit(exhibit: Exhibit, result: Any) -> str:
    content = _figure(exhibit, result) if exhibit.draw else _table(result)
    return (
        f'<figure><figcaption>{escape(exhibit.caption)}</figcaption><div class="scroll" tabindex="0">{content}</div>'
        f"{_sql(exhibit.sql)}</figure>"
    )


def render(con: duckdb.DuckDBPyConnection, analysis: Analysis, title: str, notes: list[str]) -> str:
    sections, parts = list(analysis.sections()), []
    for number, section in enumerate(sections):
        parts += [f'<h2 id="s{number}">{escape(section.title)}</h2>', f"<p>{escape(section.text)}</p>"]
        if number == 0:
            parts.append("<ul>" + "".join(f"<li>{escape(note)}</li>" for note in notes) + "</ul>")
            parts.append(_sql(analysis.setup, "SQL to run first, with the file as the table survey"))
        # A figure and its table often share a query.
        results = {sql: con.sql(sql).to_arrow_table() for sql in dict.fromkeys(e.sql for e in section.exhibits)}
        parts += [_exhibit(exhibit, results[exhibit.sql]) for exhibit in section.exhibits]
    links = "".join(f'<a href="#s{number}">{escape(section.title)}</a>' for number, section in enumerate(sections))
    body = "\n".join(parts)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(title)}</title><style>{_STYLE}</style></head>
<body><h1>{escape(title)}</h1><nav>{links}</nav><main>
{body}
</main><footer>Made by duckstrata {__version__}.</footer></body></html>
"""
