"""What the report found, in sentences. A sentence claims a difference only if `svy_compare` supports it."""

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
    se = row["se"]
    if se and row["estimate"]:
        se = min(se, abs(row["estimate"]))
    if se and unit == "percent":
        se = min(se, 0.01)
    return number(row["value"], unit, se), number(row["reference"], unit, se)


def _any_of(phrases: list[str]) -> str:
    return listed(phrases).replace(" and ", " or ")


def _named_groups(rows: list[Row]) -> str:
    """Some comparisons' domains with their values, as in "South (28%) and West (26%)"."""
    names = []
    for row in rows:
        value, _ = _sides(row)
        names.append(f"{row['domain'].replace(MISSING, 'rows without one')} ({value})")
    return listed(names, 4)


class Findings:
    """Runs the report's comparisons, tests them together, and words the results.

    ``queries`` has each comparison's SQL under its name: "groups", "subgroups", "taxes", or "since" and a period.
    """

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
        self._period_sizes = {(row["period"], row["measure"]): row["n"] for row in self._figures}
        self._subgroup_sizes = {(row["domain"], row["measure"]): row["n"] for row in subgroups}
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
        """The number of rows on the smaller side of a comparison."""
        if name == "taxes":
            lacking = self._counts["no_pre"]
            if row["measure"] == "fgt":
                lacking += self._counts.get("no_line", 0)
            return (self._counts["used"] - lacking) // self._data.implicates
        own = self._subgroup_sizes if name == "subgroups" else self._period_sizes
        sides = [row["domain"]] if name.endswith("groups") else [self._data.focus, name.removeprefix("since ")]
        return min((own[side, row["measure"]] for side in sides if (side, row["measure"]) in own), default=0)

    def _allow_for_low_errors(self, name: str, rows: list[Row]) -> None:
        """Raise each p-value to what the typical group's error, at this group's size, would give.

        A group that is low by chance has a low standard error too. With 41 equal groups of 200 rows, Holm's method
        alone made a false claim in 20% of samples, and with this in 3%.
        """
        from scipy.special import stdtr

        sizes = [self._rows_behind(name, row) for row in rows]
        # The error of a group's difference from the whole is proportional to its spread.
        spreads = [math.sqrt(max(1 / n - 1 / sum(sizes), 0)) if n else 0 for n in sizes]
        known = [
            (row, spread) for row, spread in zip(rows, spreads, strict=True) if spread and row["se"] and row["df"] > 0
        ]
        typical = statistics.median_low([row["se"] / spread for row, spread in known] or [0])
        for row, spread in known:
            if row["p_value"] is not None:
                row["p_value"] = max(row["p_value"], 2 * stdtr(row["df"], -abs(row["estimate"]) / (typical * spread)))

    def _test(self) -> int:
        """Mark the comparisons that differ by Holm's method, and return how many were tested.

        A claim also needs enough rows, and an adjusted interval without 0.
        """
        for name, measure in itertools.product(("groups", "subgroups"), LEADING):
            self._allow_for_low_errors(name, [row for row in self._results.get(name, []) if row["measure"] == measure])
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
            if data.is_time:
                rows = [row for row in rows if row["period"] == data.focus]
            rows.sort(key=lambda row: row["estimate"])
            title = MEASURES[measure].title
            if len(rows) == 1:
                figure, interval = numbers.estimate(rows[0])
                yield f"{title}, {rows[0]['period']}" if data.request.by else title, figure, interval
            elif rows:
                se = numbers.typical_error(rows)
                low, _ = numbers.estimate(rows[0], se)
                high, _ = numbers.estimate(rows[-1], se)
                yield title, f"{low} to {high}", f"across {len(rows):,} groups"

    def _change(self, name: str, rows: list[Row]) -> Iterator[str]:
        span = f"between {name.removeprefix('since ')} and {self._data.focus}"
        unclear = []
        for row in rows:
            phrase = MEASURES[row["measure"]].phrase
            now, before = _sides(row)
            if row.get("differs"):
                prices = ", before any change in prices" if row["measure"] == "weighted_median" else ""
                verb = "rose" if row["estimate"] > 0 else "fell"
                yield _sentence(f"{span}, {phrase} {verb} from {before} to {now}{prices}")
            elif row.get("is_incomparable"):
                yield _sentence(f"{span}, {phrase} cannot be compared, since incomes are top-coded differently")
            elif row["estimate"] is not None:
                unclear.append(phrase)
        if unclear:
            yield _sentence(f"the data show no clear change {span} in {_any_of(unclear)}")

    def _above_and_below(self, measure: str, clear: list[Row]) -> str:
        """As in "above the overall 25% for South (28%), and below it for West (22%)"."""
        se = numbers.typical_error(row for row in self._figures if row["measure"] == measure)
        overall = f"the overall {number(clear[0]['reference'], MEASURES[measure].unit, se)}"
        above = [row for row in clear if row["estimate"] > 0]
        below = [row for row in clear if row["estimate"] < 0]
        parts = []
        if above:
            parts.append(f"above {overall} for {_named_groups(above)}")
        if below:
            parts.append(f"below {'it' if above else overall} for {_named_groups(below)}")
        return ", and ".join(parts)

    def _differences(self, name: str, rows: list[Row]) -> Iterator[str]:
        request = self._data.request
        column = request.subgroup if name == "subgroups" else listed(list(request.by))
        when = self._data.when if name == "subgroups" else ""
        unclear = []
        for measure in LEADING:
            phrase = MEASURES[measure].phrase
            own = [row for row in rows if row["measure"] == measure and row["estimate"] is not None]
            clear = sorted((row for row in own if row.get("differs")), key=lambda row: -abs(row["estimate"]))
            if clear:
                yield _sentence(f"{when}by {column}, {phrase} is {self._above_and_below(measure, clear)}")
            elif any(row.get("is_incomparable") for row in own):
                yield _sentence(f"by {column}, {phrase} cannot be compared, since incomes are top-coded differently")
            elif own:
                unclear.append(phrase)
        if unclear:
            yield _sentence(f"{when}by {column}, no group clearly differs from the whole in {_any_of(unclear)}")

    def _taxes(self, rows: list[Row]) -> Iterator[str]:
        for row in rows:
            if row["estimate"] is None:
                continue
            phrase = MEASURES[row["measure"]].phrase
            after, before = _sides(row)
            effect = f"{'raise' if row['estimate'] > 0 else 'lower'} {phrase} from {before} to {after}"
            effect = effect if row.get("differs") else f"have no clear effect on {phrase}"
            line = ", against the same line" if row["measure"] == "fgt" else ""
            among = ", among the rows that have both incomes" if self._counts["no_pre"] else ""
            yield _sentence(f"{self._data.when}taxes and transfers {effect}{line}{among}")

    def sentences(self) -> Iterator[str]:
        data = self._data
        own = {r["measure"]: r for r in self._figures if r["period"] == data.focus and r["estimate"] is not None}
        if "fgt" in own and (data.is_time or len(data.periods) == 1):
            rate, _ = numbers.estimate(own["fgt"])
            amount = ""
            if "poverty_line" in own:
                line, _ = numbers.estimate(own["poverty_line"])
                amount = f" of {line}"
            elif isinstance(data.request.line, float):
                amount = f" of {data.request.line:,.10g}"
            verb = "are" if data.population == "households" else "is"
            yield _sentence(f"{data.when}{rate} of {data.population} {verb} below the poverty line{amount}")
        for name, rows in self._results.items():
            if name == "taxes":
                yield from self._taxes(rows)
            elif name.startswith("since "):
                yield from self._change(name, rows)
            else:
                yield from self._differences(name, rows)
