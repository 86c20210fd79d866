"""What the report found, in sentences. One claims a difference only if `svy_compare` supports it."""

import itertools
import math
import statistics
from collections.abc import Iterator

from duckstrata._report import numbers
from duckstrata._report.data import MISSING, Data, Row
from duckstrata._report.flaws import TOP_SENSITIVE, Flaws
from duckstrata._report.numbers import FEW_ROWS, LEADING, MEASURES, listed, number
from duckstrata._report.sections import key_figures_sql, subgroups_sql
from duckstrata._sql import literal

_LEVEL = 0.05
_KEY_FIGURES = ["weighted_median", "fgt", "gini", "income_share(0.9)"]


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:] + "."


def _sides(row: Row) -> tuple[str, str]:
    """The value and its reference, with enough digits to show a difference that is claimed."""
    unit = MEASURES[row["measure"]].unit
    se = row["se"] and min(row["se"], abs(row["estimate"]) or row["se"])
    se = se and (min(se, 0.01) if unit == "percent" else se)
    return number(row["value"], unit, se), number(row["reference"], unit, se)


class Findings:
    def __init__(self, data: Data) -> None:
        self._data = data
        self._figures = data.rows(key_figures_sql(data))
        request = data.request
        self.queries = dict[str, str]()
        filled = {row["period"]: row for row in data.counts if row["used"]}
        earlier = [name for name in data.times if name in filled][:-1]
        self._counts = filled.get(data.focus, {})
        for base in dict.fromkeys(earlier[:1] + earlier[-1:]):
            self.queries[f"since {base}"] = self._change_sql(base)
        if len(data.periods) > 1 and not data.is_time:
            source = "panel" if request.person else "people"
            self.queries["groups"] = data.estimates("svy_compare", source, LEADING, "domain := period")
        if len(data.subgroups) > 1:
            self.queries["subgroups"] = data.estimates("svy_compare", "focus", LEADING, "domain := subgroup")
        if request.pre:
            self.queries["taxes"] = data.estimates("svy_compare", "focus", ["gini", "fgt"], "baseline := pre")
        self._results = {name: data.rows(sql) for name, sql in self.queries.items()}
        subgroups = [r for r in data.rows(subgroups_sql(data)) if r["period"] == data.focus] if data.subgroups else []
        self._sizes = [
            {(r[key], r["measure"]): r["n"] for r in rows}
            for key, rows in (("period", self._figures), ("domain", subgroups))
        ]
        self._mark_incomparable(list(filled))
        self.count = self._test()
        self.claims = sum(bool(row.get("differs")) for rows in self._results.values() for row in rows)

    def _mark_incomparable(self, filled: list[str]) -> None:
        """A top-sensitive measure gets no test between periods that are top-coded differently."""
        flaws = Flaws(self._data)
        for name, rows in self._results.items():
            periods = [name.removeprefix("since "), self._data.focus] if name.startswith("since ") else filled
            if name not in ("subgroups", "taxes") and not flaws.are_capped_alike(periods):
                for row in (row for row in rows if row["measure"] in TOP_SENSITIVE):
                    row |= {"p_value": None, "is_incomparable": True}

    def _change_sql(self, base: str) -> str:
        data = self._data
        is_pair = f"period IN ({literal(base)}, {literal(data.focus)})"
        if data.request.person:  # all of its rows are kept, since calibration needs them
            rest = f"domain := CASE WHEN {is_pair} THEN period END, versus := {literal(base)}"
            return data.estimates("svy_compare", "panel", LEADING, rest)
        call = data.estimates("svy_compare", "pair", LEADING, f"domain := period, versus := {literal(base)}")
        return f"WITH pair AS (FROM people WHERE {is_pair})\n{call}"

    def _rows_behind(self, name: str, row: Row) -> int:
        """The fewest on either side of a comparison."""
        if name == "taxes":
            lacking = self._counts["no_pre"] + self._counts.get("no_line", 0) * (row["measure"] == "fgt")
            return (self._counts["used"] - lacking) // self._data.implicates
        own = self._sizes[name == "subgroups"]
        sides = [row["domain"]] if name.endswith("groups") else [self._data.focus, name.removeprefix("since ")]
        return min((own[side, row["measure"]] for side in sides if (side, row["measure"]) in own), default=0)

    def _steady(self, name: str, rows: list[Row]) -> None:
        """Raise each p-value to what the typical group's error, at this group's size, would give.

        A group that is low by chance has a low standard error too. With 41 equal groups of 200 rows, Holm's method
        alone made a false claim in 20% of samples, and with this in 3%.
        """
        from scipy.special import stdtr

        sizes = [self._rows_behind(name, row) for row in rows]
        spreads = [math.sqrt(max(1 / n - 1 / sum(sizes), 0)) if n else 0 for n in sizes]
        known = [
            (row, spread) for row, spread in zip(rows, spreads, strict=True) if spread and row["se"] and row["df"] > 0
        ]
        typical = statistics.median_low([row["se"] / spread for row, spread in known] or [0])
        for row, spread in known:
            if row["p_value"] is not None:
                row["p_value"] = max(row["p_value"], 2 * stdtr(row["df"], -abs(row["estimate"]) / (typical * spread)))

    def _test(self) -> int:
        """Holm's method over every comparison. A claim also needs enough rows, and an adjusted interval without 0."""
        for name, measure in itertools.product(("groups", "subgroups"), LEADING):
            self._steady(name, [row for row in self._results.get(name, []) if row["measure"] == measure])
        tested = [(name, row) for name, rows in self._results.items() for row in rows if row["p_value"] is not None]
        for place, (name, row) in enumerate(sorted(tested, key=lambda pair: pair[1]["p_value"])):
            if row["p_value"] * (len(tested) - place) > _LEVEL:
                break
            is_clear = row["ci_low"] is not None and (row["ci_low"] > 0 or row["ci_high"] < 0)
            row["differs"] = is_clear and self._rows_behind(name, row) >= FEW_ROWS
        return len(tested)

    @property
    def rule(self) -> str:
        """When a difference is claimed, if any was tested."""
        if not self.count:
            return ""
        comparisons = "1 comparison" if self.count == 1 else f"{self.count:,} comparisons"
        return (
            f"A difference is claimed only if it is significant at 5%, after allowing for the {comparisons} made "
            f"(Holm's method), and rests on at least {numbers.FEW_ROWS} rows. Finding none does not show that there "
            "is none."
        )

    def key_figures(self) -> Iterator[tuple[str, str, str]]:
        """A title, a figure and a note for each."""
        data = self._data
        for measure in _KEY_FIGURES:
            rows = [r for r in self._figures if r["measure"] == measure and r["estimate"] is not None]
            rows = sorted(
                (r for r in rows if not data.is_time or r["period"] == data.focus), key=lambda r: r["estimate"]
            )
            if len(rows) == 1:
                figure, interval = numbers.estimate(rows[0])
                yield MEASURES[measure].title + (f", {rows[0]['period']}" if data.request.by else ""), figure, interval
            elif rows:
                low, high = (numbers.estimate(row, numbers.typical_error(rows))[0] for row in (rows[0], rows[-1]))
                yield MEASURES[measure].title, f"{low} to {high}", f"across {len(rows):,} groups"

    def _change(self, name: str, rows: list[Row]) -> Iterator[str]:
        span = f"between {name.removeprefix('since ')} and {self._data.focus}"
        unclear = []
        for row in rows:
            phrase, (now, before) = MEASURES[row["measure"]].phrase, _sides(row)
            if row.get("differs"):
                prices = ", before any change in prices" if row["measure"] == "weighted_median" else ""
                yield _sentence(
                    f"{span}, {phrase} {'rose' if row['estimate'] > 0 else 'fell'} from {before} to {now}{prices}"
                )
            elif row.get("is_incomparable"):
                yield _sentence(f"{span}, {phrase} cannot be compared, since incomes are top-coded differently")
            elif row["estimate"] is not None:
                unclear.append(phrase)
        if unclear:
            yield _sentence(f"the data show no clear change {span} in {listed(unclear).replace(' and ', ' or ')}")

    def _differences(self, name: str, rows: list[Row]) -> Iterator[str]:
        data = self._data
        unclear = []
        column, when = (
            (data.request.subgroup, data.when) if name == "subgroups" else (listed(list(data.request.by)), "")
        )
        for measure in LEADING:
            own = [row for row in rows if row["measure"] == measure and row["estimate"] is not None]
            clear = sorted((row for row in own if row.get("differs")), key=lambda row: -abs(row["estimate"]))
            sides = {
                word: [
                    f"{r['domain'].replace(MISSING, 'rows without one')} ({_sides(r)[0]})"
                    for r in clear
                    if sign * r["estimate"] > 0
                ]
                for word, sign in (("above", 1), ("below", -1))
            }
            if clear:
                se = numbers.typical_error(r for r in self._figures if r["measure"] == measure)
                overall = f"the overall {number(clear[0]['reference'], MEASURES[measure].unit, se)}"
                parts = [
                    f"{word} {overall if word == 'above' or not sides['above'] else 'it'} for {listed(names, 4)}"
                    for word, names in sides.items()
                    if names
                ]
                yield _sentence(f"{when}by {column}, {MEASURES[measure].phrase} is {', and '.join(parts)}")
            elif any(row.get("is_incomparable") for row in own):
                phrase = MEASURES[measure].phrase
                yield _sentence(f"by {column}, {phrase} cannot be compared, since incomes are top-coded differently")
            elif own:
                unclear.append(MEASURES[measure].phrase)
        if unclear:
            yield _sentence(
                f"{when}by {column}, no group clearly differs from the whole in "
                f"{listed(unclear).replace(' and ', ' or ')}"
            )

    def _taxes(self, name: str, rows: list[Row]) -> Iterator[str]:
        for row in (row for row in rows if row["estimate"] is not None):
            phrase, (after, before) = MEASURES[row["measure"]].phrase, _sides(row)
            effect = f"{'raise' if row['estimate'] > 0 else 'lower'} {phrase} from {before} to {after}"
            effect = effect if row.get("differs") else f"have no clear effect on {phrase}"
            line = ", against the same line" if row["measure"] == "fgt" else ""
            among = ", among the rows that have both incomes" if self._counts["no_pre"] else ""
            yield _sentence(f"{self._data.when}taxes and transfers {effect}{line}{among}")

    def sentences(self) -> Iterator[str]:
        data = self._data
        own = {r["measure"]: r for r in self._figures if r["period"] == data.focus and r["estimate"] is not None}
        if "fgt" in own and (data.is_time or len(data.periods) == 1):
            rate = numbers.estimate(own["fgt"])[0]
            line = data.request.line
            amount = (
                f" of {numbers.estimate(own['poverty_line'])[0]}"
                if "poverty_line" in own
                else f" of {line:,.10g}"
                if isinstance(line, float)
                else ""
            )
            verb = "are" if data.population == "households" else "is"
            yield _sentence(f"{data.when}{rate} of {data.population} {verb} below the poverty line{amount}")
        for name, rows in self._results.items():
            describe = (
                self._change if name.startswith("since ") else self._taxes if name == "taxes" else self._differences
            )
            yield from describe(name, rows)
