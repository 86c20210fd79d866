"""The report's queries. Every table is the result of the SQL that is shown beside it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import duckdb

from duckstrata import plot
from duckstrata._functions import FUNCTIONS
from duckstrata._report.request import Request
from duckstrata._sql import identifier, literal
from duckstrata.plot._results import fields_of

MOST_DRAWN, _MOST_PAIRED = 12, 30


@dataclass
class Exhibit:
    """A table, or with ``draw`` a figure that needs ``rows`` rows of height (0 for a curve)."""

    caption: str
    sql: str
    draw: Callable[..., Any] | None = None
    rows: int = 0


@dataclass
class Section:
    title: str
    text: str
    exhibits: list[Exhibit] = field(default_factory=list)


class Analysis:
    """The view ``people`` gives the chosen columns fixed names, and every other query reads that."""

    def __init__(self, con: duckdb.DuckDBPyConnection, request: Request) -> None:
        self._con, self._request = con, request
        columns = {
            name: identifier(column) for name in ("subgroup", "stratum", "psu") if (column := getattr(request, name))
        }
        for name in ("income", "weight", "pre", "line"):
            if (value := getattr(request, name)) or name == "weight":
                columns[name] = f"{identifier(value) if isinstance(value, str) else value or 1}::DOUBLE"
        # A grouping column keeps its name unless a result would have a column of that name too.
        taken = fields_of(*(name for name, f in FUNCTIONS.items() if f.kind == "aggregate")) | {
            "income",
            "weight",
            "pre",
            "line",
            "stratum",
            "psu",
            "measure",
            "rows",
            "used",
        }
        self._by = [f"{name}_" if name.lower() in taken else name for name in request.by]
        columns = {identifier(new): identifier(old) for old, new in zip(request.by, self._by, strict=True)} | columns
        selected = ",\n       ".join(old if old == new else f"{old} AS {new}" for new, old in columns.items())
        self.setup = f"CREATE TEMP VIEW people AS\nSELECT {selected}\nFROM survey"
        con.execute(self.setup)
        self._keys = "".join(f"{identifier(name)}, " for name in self._by)
        self._grouped = f", by := {literal(self._by)}" if self._by else ""
        self._order = f"\nORDER BY {self._keys[:-2]}" if self._by else ""
        self.groups: int = con.execute(f"SELECT count(*) FROM (SELECT DISTINCT {self._keys}1 FROM people)").fetchall()[
            0
        ][0]
        self._drawn = min(self.groups, MOST_DRAWN)

    def _first(self, count: int) -> str:
        """A WITH that keeps the first groups, for a figure that cannot show them all."""
        if self.groups <= count:
            return ""
        return f"WITH people AS (FROM people QUALIFY dense_rank() OVER ({self._order[1:]}) <= {count})\n"

    def _call(self, function: str, arguments: str, select: str = "") -> str:
        return (
            f"SELECT {self._keys}{select}\n" if select else ""
        ) + f"FROM {function}(people, {arguments}{self._grouped})"

    def _figure(self, caption: str, sql: str, draw: Callable[..., Any], by_row: bool = False) -> Exhibit:
        cut = f" The first {MOST_DRAWN} of {self.groups:,} groups are drawn." * (self.groups > MOST_DRAWN)
        return Exhibit(caption + cut, self._first(MOST_DRAWN) + sql, draw, self._drawn * by_row)

    def _rows_used(self) -> Section:
        request = self._request
        known = "coalesce(NOT isnan(income), false)"
        used = f"{known} AND coalesce(weight <> 0 AND NOT isnan(weight), false)"
        counts = {
            "rows": "true",
            "no_income": f"NOT {known}",
            "no_weight": f"{known} AND NOT ({used})",
            "used": used,
            "zero_income": f"{used} AND income = 0",
            "negative_income": f"{used} AND income < 0",
        }
        for name in ("pre", "line", "subgroup"):
            if isinstance(getattr(request, name), str):
                counts[f"no_{name}"] = f"{used} AND " + (
                    f"{name} IS NULL" if name == "subgroup" else f"coalesce(isnan({name}), true)"
                )
        listed = ",\n       ".join(f'count(*) FILTER ({test}) AS "{name}"' for name, test in counts.items())
        return Section(
            "What was read and left out",
            "A row with no income, or with a missing or zero weight, is left out. Zero and negative incomes are kept."
            + " A row with no pre-tax income is left out of the re-ranking." * bool(request.pre)
            + " A row with no line is left out of the poverty measures." * isinstance(request.line, str)
            + " Rows with no subgroup form one of their own, shown as NULL." * bool(request.subgroup),
            [Exhibit("Rows of the file.", f"SELECT {self._keys}{listed}\nFROM people GROUP BY ALL{self._order}")],
        )

    def _intervals(self, calls: dict[str, str], domain: str = "") -> str:
        request = self._request
        design = "".join(f", {name} := {name}" for name in ("stratum", "psu") if getattr(request, name))
        design += f", lonely_psu := {literal(request.lonely_psu)}" * (request.lonely_psu != "error")
        design += ", domain := coalesce(subgroup::VARCHAR, 'NULL')" * bool(domain)
        parts = (
            f"SELECT {literal(label)} AS measure, {self._keys}{domain}estimate, se, ci_low, ci_high, n\n"
            f"FROM svy_{call.replace('(', '(people, ', 1)}{design}{self._grouped})"
            for label, call in calls.items()
        )
        return "\nUNION ALL\n".join(parts)

    def _headline(self) -> Section:
        request = self._request
        line = "line := line" if request.line else "relative_line := 0.6"
        calls = {
            "Mean income": "mean(income, weight",
            "Median income": "weighted_median(income, weight",
            "Gini index": "gini(income, weight",
            "Share of the top 10%": "income_share(income, weight, low := 0.9",
            **({} if request.line else {"Poverty line": "poverty_line(income, weight"}),
            "Poverty rate": f"fgt(income, weight, {line}",
            "Poverty gap": f"fgt(income, weight, alpha := 1, {line}",
        }
        exhibits = [Exhibit("Indices and shares are fractions.", self._intervals(calls))]
        if request.subgroup:
            chosen = {name: calls[name] for name in ("Gini index", "Poverty rate")}
            exhibits.append(Exhibit(f"By {request.subgroup}.", self._intervals(chosen, "domain AS subgroup, ")))
        design = (
            "allow for the strata and PSUs given"
            if request.stratum or request.psu
            else "treat rows as independent, so they are too short for a clustered survey"
        )
        relative = (
            "60% of each group's own median, so poverty rates are relative to the group"
            if self._by
            else "60% of the median"
        )
        described = (
            f"the column {request.line}"
            if isinstance(request.line, str)
            else f"{request.line:,g}"
            if request.line
            else relative
        )
        return Section(
            "Headline indices",
            f"The 95% intervals {design}. A few very high incomes make those of the Gini index and the top share too "
            f"short as well. The poverty line is {described}.",
            exhibits,
        )

    def _with_line(self, select: str, call: str) -> str:
        """A list function's rows, with the poverty line at hand as ``line``."""
        same = " AND ".join(f"p.{name} IS NOT DISTINCT FROM z.{name}" for name in map(identifier, self._by)) or "true"
        source = (
            "people"
            if self._request.line
            else (
                f"(SELECT p.*, z.line FROM people p\n      JOIN (SELECT {self._keys}poverty_line(income, weight) "
                f"AS line FROM people GROUP BY ALL) z ON {same})"
            )
        )
        keys = f" GROUP BY {self._keys[:-2]}" if self._by else ""
        return f"SELECT {self._keys}{select}unnest({call}, recursive := true)\nFROM {source}{keys}{self._order}"

    def _curves(self) -> Section:
        return Section(
            "The distribution",
            "",
            [
                self._figure(
                    "Lorenz curves: the further from the diagonal, the more unequal.",
                    self._call("lorenz_curve", "income, weight"),
                    plot.lorenz,
                ),
                self._figure(
                    "Where inequality arises. The area under each curve is its index.",
                    self._call("inequality_curve", "income, weight"),
                    plot.inequality_curves,
                ),
                self._figure(
                    "TIP curves: each turns flat at the poverty rate, at the height of the poverty gap.",
                    self._with_line("", "tip_curve(income, weight, CASE WHEN line > 0 THEN line END)"),
                    plot.tip,
                ),
            ],
        )

    def _classes(self) -> Section:
        sql = self._call("stratify", "income, weight, max_classes := 4")
        incomes = self._con.sql(f"{self._first(MOST_DRAWN)}SELECT {self._keys}income, weight FROM people")
        marked = self._with_line(
            "CASE WHEN min(line) = max(line) THEN min(line) END AS line, ", "stratify(income, weight, max_classes := 4)"
        )
        return Section(
            "Income classes",
            "The iterative method peels classes off the bottom of the distribution. At most three thresholds are "
            "shown, "
            "since later ones are unstable. Class 0 has no positive income.",
            [
                self._figure(
                    "Classes over the density of the positive incomes.",
                    sql,
                    partial(plot.classes, incomes=incomes),
                    True,
                ),
                self._figure("Class thresholds against the poverty line.", marked, plot.thresholds, True),
                Exhibit("Each class runs from above its lower bound up to its upper bound.", sql),
            ],
        )

    def _decomposition(self) -> Section:
        sql = self._call("gini_decompose", "income, subgroup, weight")
        return Section(
            f"Inequality by {self._request.subgroup}",
            "Dagum's decomposition of the Gini index. Between is the inequality that would remain if everyone "
            "had their "
            "subgroup's mean. Overlap arises because the subgroups' incomes interleave.",
            [
                self._figure("The Gini index in parts.", sql, plot.decomposition, True),
                Exhibit("The parts sum to the index.", sql),
                Exhibit("Subgroups, from the lowest mean.", self._call("gini_by_group", "income, subgroup, weight")),
            ],
        )

    def _reranking(self) -> Section:
        subgroup = "subgroup" if self._request.subgroup else "'all'"
        arguments = f"pre, income, {subgroup}, weight"
        totals = self._call(
            "apk_rerank", arguments, "gini_pre, gini_post, redistribution, vertical, horizontal, apk, incidence"
        )
        exhibits = [
            Exhibit("Redistribution is the vertical effect, less the horizontal effect and re-ranking (apk).", totals)
        ]
        [(count,)] = self._con.execute(f"SELECT count(*) FROM (SELECT DISTINCT {subgroup} FROM people)").fetchall()
        if 1 < count <= _MOST_PAIRED:
            caption = "Re-ranking for each pair of subgroups" + (", in the first group." if self.groups > 1 else ".")
            exhibits.append(
                Exhibit(caption, self._first(1) + self._call("apk_by_pair", arguments), plot.reranking, count + 3)
            )
        return Section(
            "Redistribution and re-ranking",
            f"From {self._request.pre} to {self._request.income}. Incidence is the share of pairs of rows that "
            "swap places."
            + f" The table of pairs is left out, since there are over {_MOST_PAIRED} subgroups."
            * (count > _MOST_PAIRED),
            exhibits,
        )

    def sections(self) -> Iterator[Section]:
        yield from (self._rows_used(), self._headline(), self._curves(), self._classes())
        if self._request.subgroup:
            yield self._decomposition()
        if self._request.pre:
            yield self._reranking()
