"""Write the function reference, and run the SQL in the docs to fill in its results.

A ```sql block is run, and the ```text block straight after it holds what it prints. The blocks of a page share one
connection. The tests fail when a page differs from what this script would write.
"""

import io
import re
from collections.abc import Sequence
from pathlib import Path

from duckstrata._cli.query import show
from duckstrata._cli.session import Session
from duckstrata._functions import FAMILIES, design, survey
from duckstrata._functions.model import Column, Function, Option
from duckstrata._functions.reference import argument_doc, returns

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "docs" / "reference.md"
_EXAMPLE = re.compile(r"^```sql\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.M | re.S)


def pages() -> list[Path]:
    return sorted({ROOT / "README.md", REFERENCE, *ROOT.glob("docs/*.md")})


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (headings, ["---"] * len(headings), *rows))


def _arguments(arguments: Sequence[Column | Option]) -> str:
    return _table(["argument", "meaning"], [[f"`{a.name}`", argument_doc(a)] for a in arguments])


def _fields(function: Function) -> str:
    return _table(["field", "type", "meaning"], [[f"`{f.name}`", f.type, f.doc] for f in function.result.fields])


def _entry(function: Function) -> list[str]:
    parts = [f"### {function.name}", f"`{function.signature}`", f"{function.summary} {function.details}".strip()]
    if function.arguments:
        parts.append(_arguments(function.arguments))
    if function.result.shape == "number":
        parts.append(returns(function) + ".")
    else:
        parts += [returns(function) + ":", _fields(function)]
    return [*parts, f"```sql\n{function.example};\n```"]


def _twins(family: tuple[Function, ...]) -> list[str]:
    """The twins share their design arguments and their result, so those are given once."""
    parts = [
        "A twin takes its index's arguments and then these, the last three only if it is a poverty measure. "
        "[Standard errors](standard-errors.md) is the guide.",
        _arguments([*design.DESIGN, design.RELATIVE_LINE, *design.LINES]),
        "Each returns a list with a record for each domain:",
        _fields(family[0]),
    ]
    for twin in family:
        parts += [
            f"### {twin.name}",
            f"`{twin.signature}`",
            twin.summary
            + f" Its records also have `{twin.result.fields[1].name}`." * (twin.result is not survey.RESULT),
            f"```sql\n{twin.example};\n```",
        ]
    return parts


def reference() -> str:
    index = [[title, ", ".join(f"[{f.name}](#{f.name})" for f in family)] for title, family in FAMILIES.items()]
    parts = [
        "# Function reference",
        "<!-- Written by `python dev.py docs` from the declarations in duckstrata/_functions. -->",
        "[Using the functions](usage.md) has the rules that all of them follow, and the table form of each aggregate.",
        _table(["family", "functions"], index),
    ]
    for title, family in FAMILIES.items():
        entries = _twins(family) if family[0].result is survey.RESULT else [p for f in family for p in _entry(f)]
        parts += [f"## {title}", *entries]
    return "\n\n".join(parts) + "\n"


def current(page: Path) -> str:
    """What the page should say."""
    with Session() as session:

        def run(example: re.Match[str]) -> str:
            out = io.StringIO()
            show(session.run(example[1]), "table", out)
            return f"```sql\n{example[1]}```\n" + (f"\n```text\n{out.getvalue()}```\n" if out.getvalue() else "")

        return _EXAMPLE.sub(run, reference() if page == REFERENCE else page.read_text(encoding="utf-8"))


def draw_readme_figure() -> None:
    from duckstrata import plot

    with Session() as session:
        session.run(
            "CREATE VIEW t AS SELECT region, disposable_income income, weight FROM sample_households() WHERE "
            "year = 2014"
        )
        classes = session.con.sql("FROM stratify(t, income, weight, max_classes := 4, by := ['region'])")
        plot.classes(classes, session.con.table("t")).figure.savefig(
            ROOT / "docs" / "classes.png", metadata={"Software": None}
        )


if __name__ == "__main__":
    draw_readme_figure()
    for path in pages():
        path.write_text(current(path), encoding="utf-8", newline="\n")
