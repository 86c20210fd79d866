"""Write the function reference, and run the SQL in the docs to fill in its results.

A ```sql block is run, and the ```text block straight after it holds what it prints. The blocks of a page share one
connection. The tests fail when a page differs from what this script would write.
"""

import io
import re
from pathlib import Path

from duckstrata._cli.query import show
from duckstrata._cli.session import open_data, run_script
from duckstrata._functions import FAMILIES
from duckstrata._functions.model import Function
from duckstrata._functions.reference import argument_doc, returns

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = ROOT / "docs" / "reference.md"
_EXAMPLE = re.compile(r"^```sql\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.M | re.S)


def pages() -> list[Path]:
    return sorted({ROOT / "README.md", REFERENCE, *ROOT.glob("docs/*.md")})


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (headings, ["---"] * len(headings), *rows))


def _entry(function: Function) -> list[str]:
    parts = [f"### {function.name}", f"`{function.signature}`", f"{function.summary} {function.details}".strip()]
    if function.arguments:
        parts.append(_table(["argument", "meaning"], [[f"`{a.name}`", argument_doc(a)] for a in function.arguments]))
    if function.result.shape == "number":
        parts.append(returns(function) + ".")
    else:
        fields = [[f"`{field.name}`", field.type, field.doc] for field in function.result.fields]
        parts += [returns(function) + ":", _table(["field", "type", "meaning"], fields)]
    return [*parts, f"```sql\n{function.example};\n```"]


def reference() -> str:
    index = [[title, ", ".join(f"[{f.name}](#{f.name})" for f in family)] for title, family in FAMILIES.items()]
    parts = [
        "# Function reference",
        "<!-- Written by `python dev.py docs` from the declarations in duckstrata/_functions. -->",
        "[Using the functions](usage.md) has the rules that all of them follow, and the table form of each aggregate.",
        _table(["family", "functions"], index),
    ]
    for title, family in FAMILIES.items():
        parts += [f"## {title}", *(part for function in family for part in _entry(function))]
    return "\n\n".join(parts) + "\n"


def current(page: Path) -> str:
    """What the page should say."""
    with open_data() as con:

        def run(example: re.Match[str]) -> str:
            out = io.StringIO()
            show(run_script(con, example[1]), "table", out)
            return f"```sql\n{example[1]}```\n" + (f"\n```text\n{out.getvalue()}```\n" if out.getvalue() else "")

        return _EXAMPLE.sub(run, reference() if page == REFERENCE else page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for path in pages():
        path.write_text(current(path), encoding="utf-8", newline="\n")
