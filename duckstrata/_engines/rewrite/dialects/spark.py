"""The changes to a query that only Spark needs."""

from typing import Any

from sqlglot import exp


def adapt(tree: Any) -> None:
    """Spark has a table function range of its own, which sqlglot does not use."""
    for node in reversed(list(tree.bfs())):
        if isinstance(node.parent, exp.Table) and node.args.get("is_end_exclusive"):
            bounds = [node.args[key] for key in ("start", "end", "step") if node.args.get(key)]
            node.replace(exp.Anonymous(this="range", expressions=bounds))
