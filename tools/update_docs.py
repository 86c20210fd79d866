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
from duckstrata._functions import FAMILIES, FUNCTIONS, common, design, survey
from duckstrata._functions.model import BY, Column, Function, Option
from duckstrata._functions.reference import argument_doc, returns
from duckstrata._sql import literal

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "docs" / "reference.md"
_WRITTEN = "<!-- Written by `python dev.py docs` from the declarations in duckstrata/_functions. -->"
_EXAMPLE = re.compile(r"^```sql\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.M | re.S)


def _page_of(title: str) -> Path:
    return ROOT / "docs" / "reference" / (re.sub(r"\W+", "-", title.lower()) + ".md")


def pages() -> list[Path]:
    return sorted({ROOT / "README.md", REFERENCE, *ROOT.glob("docs/*.md"), *map(_page_of, FAMILIES)})


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (headings, ["---"] * len(headings), *rows))


def _arguments(arguments: Sequence[Column | Option]) -> str:
    return _table(["argument", "meaning"], [[f"`{a.name}`", argument_doc(a)] for a in arguments])


def _fields(function: Function) -> str:
    return _table(["field", "type", "meaning"], [[f"`{f.name}`", f.type, f.doc] for f in function.result.fields])


def _row(argument: Column | Option) -> tuple[str, str]:
    return argument.name, argument_doc(argument)


_DESIGN = (*design.DESIGN, *design.LINES)
_SHARED = (common.INCOME, common.WEIGHT, common.SUBGROUP, common.LINE, common.POINTS, common.LEVEL, common.SEED, BY)


def _spells_out(function: Function) -> bool:
    return function.name.startswith("svy_") and function.kind == "aggregate"


def _signature(function: Function) -> str:
    """With one word for the design's arguments."""
    if not _spells_out(function):
        return f"`{function.signature}`"
    head = function.signature.partition(", stratum := ")[0]
    return f"`{head}, <design>)`"


def _entry(function: Function, known: list[Column | Option]) -> list[str]:
    parts = [f"## {function.name}", _signature(function), f"{function.summary} {function.details}".strip()]
    if own := [argument for argument in function.arguments if _row(argument) not in map(_row, known)]:
        parts.append(_arguments(own))
    if function.result.shape != "number":
        parts += [returns(function) + ":", _fields(function)]
    return [*parts, f"```sql\n{function.example};\n```"]


def _twins(family: tuple[Function, ...]) -> list[str]:
    """The twins differ only in the arguments that they take from their functions."""
    extra = {f.name: [field.name for field in f.result.fields if field not in survey.RESULT.fields] for f in family}
    own = {argument.name: argument for index in survey.TWIN_ONLY for argument in index.arguments}
    return [
        "A twin takes its function's arguments, and then the design. [Standard errors](../standard-errors.md) is "
        "the guide.",
        _table(
            ["twin", "gives"],
            [
                [_signature(f), f.summary + "".join(f" It has a row for each `{name}`." for name in extra[f.name])]
                for f in family
            ],
        ),
        _arguments([own["denominator"]]),
        "## The design",
        "Beside a design from `svy_design`, only `domain`, `level`, `interval` and those of the line may be given. "
        "They come in this order. `relative_line`, `line_by` and `line_from` are only for poverty measures. "
        "`duckstrata functions NAME` prints a whole signature, with its defaults.",
        _table(
            ["argument", "default", "meaning"],
            [[f"`{a.name}`", f"`{literal(a.default)}`", argument_doc(a)] for a in FUNCTIONS["svy_sst"].arguments[3:]],
        ),
        "## The result",
        "A list with a record for each domain:",
        _fields(family[0]),
        f"```sql\n{FUNCTIONS['svy_gini'].example};\n```",
    ]


def _family(title: str) -> list[str]:
    family, known = FAMILIES[title], list[Column | Option](_SHARED)
    parts = [f"# {title}", _WRITTEN, "[The reference](../reference.md) has the arguments that many functions share."]
    if family[0].result is survey.RESULT:
        return [*parts, *_twins(family)]
    for function in family:
        parts += _entry(function, [*known, *_DESIGN] if _spells_out(function) else known)
        known += function.arguments
    if any(map(_spells_out, family)):
        parts[2] += " `<design>` is [that of the twins](standard-errors.md#the-design), without `relative_line`."
    return parts


def reference(page: Path) -> str | None:
    """The text of a page that is written from the declarations."""
    if page != REFERENCE:
        return next(("\n\n".join(_family(title)) + "\n" for title in FAMILIES if _page_of(title) == page), None)
    index = []
    for title, family in FAMILIES.items():
        link = f"reference/{_page_of(title).name}"
        names = (f"`{f.name}`" if family[0].result is survey.RESULT else f"[{f.name}]({link}#{f.name})" for f in family)
        index.append([f"[{title}]({link})", ", ".join(names)])
    parts = [
        "# Function reference",
        _WRITTEN,
        "[Using the functions](usage.md) has the rules that all of them follow, and the table form of each aggregate.",
        _table(["family", "functions"], index),
        "## Shared arguments",
        "These mean the same wherever they stand. Any other is explained where it first appears on its page. A "
        "function returns a number unless its entry lists fields.",
        _arguments(_SHARED),
    ]
    return "\n\n".join(parts) + "\n"


def current(page: Path) -> str:
    """What the page should say."""
    with Session() as session:

        def run(example: re.Match[str]) -> str:
            out = io.StringIO()
            show(session.run(example[1]), "table", out)
            return f"```sql\n{example[1]}```\n" + (f"\n```text\n{out.getvalue()}```\n" if out.getvalue() else "")

        return _EXAMPLE.sub(run, reference(page) or page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in pages():
        path.write_text(current(path), encoding="utf-8", newline="\n")
