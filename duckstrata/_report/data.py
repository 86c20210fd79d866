"""The tables that every query of the report reads, with the survey's design declared on them."""

from typing import Any

import duckdb

from duckstrata._kernels.survey.replicates import SAME_SCALE
from duckstrata._report import periods
from duckstrata._report.request import Request
from duckstrata._sql import identifier, literal

MISSING = "(missing)"
BY = "by := ['period']"
ADJUSTED = """"interval" := 'adjusted'"""  # without the quotes, DuckDB 1.5 takes the name for a keyword
Row = dict[str, Any]
_WITH_RELATIVE_LINE = """
FROM people JOIN (SELECT period, nullif(greatest(poverty_line(income, design), 0), 0) AS line
                  FROM people GROUP BY period) USING (period)"""


def _label(column: str) -> str:
    """SQL for a column as text, with a year that was stored as 2014.0 shown as 2014."""
    return f"coalesce(regexp_replace({identifier(column)}::VARCHAR, '^(-?\\d+)\\.0$', '\\1'), '{MISSING}')"


class Data:
    """The report's own tables and views, made from the table ``survey``. ``setup`` is the SQL that makes them.

    - ``chosen`` gives the user's columns fixed names.
    - ``people`` adds the design, with a sample for each period. A period is a value of the ``by`` columns.
    - ``panel`` has the periods as one sample, if people are followed through them.
    - ``focus`` is the latest period that has incomes, or the first if the periods are not times.
    - ``lined`` adds each row's poverty line.
    """

    def __init__(self, con: duckdb.DuckDBPyConnection, request: Request) -> None:
        self._con = con
        self.request = request
        self._results = dict[str, Any]()
        period = " || ', ' || ".join(map(_label, request.by)) or "'All'"
        self.periods = ["All"]
        if request.by:
            self.periods = self._labels(period, request.by) or ["All"]
        self.times, self.is_unordered = self._times()
        self.is_time = bool(self.times)
        self.periods = [*self.times, *(name for name in self.periods if name not in self.times)]
        self.subgroups = self._labels(_label(request.subgroup), (request.subgroup,)) if request.subgroup else []
        self.replicates_ratio = self._replicates_ratio(period)
        columns = {"period": period, **self._columns(period)}
        items = ",\n       ".join(f"{value} AS {name}" for name, value in columns.items())
        chosen = f"SELECT {items}\nFROM survey"
        self.counts = self.rows(f"WITH people AS ({chosen}) {self.counts_sql}")
        filled = {row["period"] for row in self.counts if row["used"]}
        candidates = self.times[::-1] if self.is_time else self.periods
        self.focus = next((name for name in candidates if name in filled), self.periods[0])
        self.setup = self._setup(chosen)
        con.execute(self.setup)
        self.implicates = 1
        if request.imputation:
            (counted,) = self.rows("SELECT count(DISTINCT implicate) AS n FROM people")
            self.implicates = max(counted["n"], 1)

    def _setup(self, chosen: str) -> str:
        statements = [
            f"CREATE TEMP VIEW chosen AS\n{chosen}",
            f"CREATE TEMP TABLE people AS\n{self._declaration(as_panel=False)}",
        ]
        if self.request.person and len(self.periods) > 1:
            statements.append(f"CREATE TEMP TABLE panel AS\n{self._declaration(as_panel=True)}")
        statements.append(f"CREATE TEMP VIEW focus AS FROM people WHERE period = {literal(self.focus)}")
        lined = "FROM people" if self.request.line else _WITH_RELATIVE_LINE
        statements.append(f"CREATE TEMP VIEW lined AS {lined}")
        return ";\n".join(statements)

    def _times(self) -> tuple[list[str], bool]:
        """The periods from first to last if they are times, and whether they seem to be but do not show their order."""
        known = [name for name in self.periods if name != MISSING]
        if len(self.request.by) != 1 or len(known) < 2:
            return [], False
        (column,) = self.request.by
        if not (self.request.person or periods.is_named_like_time(column) or periods.hold_years(known)):
            return [], False
        is_text = self._con.sql(f"SELECT {identifier(column)} FROM survey").types[0].id == "varchar"
        found = periods.in_order(known) if is_text else known
        return found or [], not found

    @property
    def counts_sql(self) -> str:
        """For each period, the rows that are used, and those that lack something."""
        known = "coalesce(NOT isnan(income::DOUBLE), false)"
        request = self.request
        weight = "weight::DOUBLE * multiplier::DOUBLE" if request.multiplier else "weight::DOUBLE"
        used = f"{known} AND coalesce({weight} NOT IN (0, 'NaN'), false)"
        tests = {"total": "true", "no_income": f"NOT {known}", "no_weight": f"{known} AND NOT ({used})", "used": used}
        tests |= {"zero_income": f"{used} AND income::DOUBLE = 0", "negative_income": f"{used} AND income::DOUBLE < 0"}
        for name in ("pre", "line", "subgroup"):
            if isinstance(getattr(request, name), str):
                lacking = f"subgroup = '{MISSING}'" if name == "subgroup" else f"coalesce(isnan({name}::DOUBLE), true)"
                tests[f"no_{name}"] = f"{used} AND {lacking}"
        counts = ",\n       ".join(f"count(*) FILTER ({test}) AS {name}" for name, test in tests.items())
        return f"SELECT period, {counts}\nFROM people GROUP BY period ORDER BY period"

    def _labels(self, label: str, columns: tuple[str, ...]) -> list[str]:
        """The distinct values of the SQL ``label``, in the order of the columns that it is made from."""
        order = ", ".join(f"min({identifier(column)})" for column in columns)
        found = self._con.execute(f"SELECT {label} FROM survey GROUP BY ALL ORDER BY {order}").fetchall()
        return [name for (name,) in found]

    def _replicates_ratio(self, period: str) -> float | None:
        """The replicates' mean total over the weights', in a period where they are on another scale."""
        if not self.request.replicate_columns:
            return None
        found = self._con.execute(f"SELECT {self._ratio_sql('')} FROM survey GROUP BY {period}").fetchall()
        return next((ratio for (ratio,) in found if ratio and not SAME_SCALE[0] <= ratio <= SAME_SCALE[1]), None)

    def _ratio_sql(self, window: str) -> str:
        weight = f"{identifier(self.request.weight or '')}::DOUBLE"
        mean = f"list_avg({self._replicates_sql}::DOUBLE[])"
        # Adding 0 times the weight leaves out the rows that have none.
        return f"sum({mean} + 0 * {weight}){window} / nullif(sum({weight}){window}, 0)"

    @property
    def _replicates_sql(self) -> str:
        return f"[{', '.join(map(identifier, self.request.replicate_columns))}]"

    def _columns(self, period: str) -> dict[str, str]:
        """The SQL for each column of ``chosen``, by its fixed name."""
        request = self.request
        columns = {"weight": "1"}
        for name in ("income", "weight", "pre", "line", "multiplier", "fpc"):
            if value := getattr(request, name):
                columns[name] = identifier(value) if isinstance(value, str) else repr(value)
                if request.household_size and name in ("income", "pre"):
                    columns[name] = (
                        f"equivalise({columns[name]}, {identifier(request.household_size)}, scale := 'sqrt')"
                    )
        if request.household_size:
            columns["reported"] = identifier(request.income)
        labels = {"stratum": request.stratum, "psu": request.psu or request.person, "implicate": request.imputation}
        labels["post_stratum"] = request.post_stratum
        columns |= {name: identifier(column) for name, column in labels.items() if column}
        if request.subgroup:
            columns["subgroup"] = _label(request.subgroup)
        if request.replicate_columns:
            columns["replicates"] = self._replicates_sql
        if self.replicates_ratio:
            columns["replicates_ratio"] = self._ratio_sql(f" OVER (PARTITION BY {period})")
        return columns

    def _declaration(self, as_panel: bool) -> str:
        """The call of svy_design. Periods are independent samples, or with ``as_panel`` one sample."""
        request = self.request
        given = {name: name for name in ("stratum", "fpc", "post_stratum", "multiplier") if getattr(request, name)}
        if request.replicate_columns:
            rescaled = "[r / coalesce(replicates_ratio, 1) FOR r IN replicates]"
            given["replicates"] = rescaled if self.replicates_ratio else "replicates"
            given["replicate_method"] = literal(request.replicate_method or "sdr")
        elif request.psu or request.person:
            given["psu"] = "psu"
        if request.replicate_scale:
            given["replicate_scale"] = repr(request.replicate_scale)
        if request.lonely_psu != "error":
            given["lonely_psu"] = literal(request.lonely_psu)
        if request.imputation:
            given["imputation"] = "implicate"
        if as_panel and request.post_stratum:
            given["post_stratum"] = "(period, post_stratum)"
        if not request.line:
            given["line_from"] = "income"
        given["line_by" if as_panel else "samples"] = "period"
        weight = "weight"
        if empty := [literal(row["period"]) for row in self.counts if not row["used"]]:  # their design does not matter
            weight = f"CASE WHEN period NOT IN ({', '.join(empty)}) THEN weight END"
        options = ", ".join(f"{name} := {value}" for name, value in given.items())
        return f"FROM svy_design(chosen, {weight}, {options})"

    def estimates(self, function: str, source: str, measures: list[str], rest: str) -> str:
        """A query that calls a function for some measures. ``rest`` is its further arguments.

        A row without a line drops out of any call that takes the line, so the poverty measures get a call of their own.
        """
        poverty = [name for name in measures if name.startswith("fgt")] if self.request.line else []
        parts = [([name for name in measures if name not in poverty], ""), (poverty, ", line := line")]
        return "\nUNION ALL\n".join(
            f"FROM {function}({source}, income, design, {literal(names)},\n     {rest}{line}, {ADJUSTED})"
            for names, line in parts
            if names
        )

    @property
    def population(self) -> str:
        """What the weights count."""
        return "households" if self.request.household_size and not self.request.multiplier else "the population"

    def table(self, sql: str) -> Any:
        """A query's result as an Arrow table. Each query runs only once."""
        if sql not in self._results:
            self._results[sql] = self._con.sql(sql).to_arrow_table()
        return self._results[sql]

    def rows(self, sql: str) -> list[Row]:
        return self.table(sql).to_pylist()

    @property
    def when(self) -> str:
        """How a sentence about the focus starts."""
        return f"In {self.focus}, " if self.request.by else ""
