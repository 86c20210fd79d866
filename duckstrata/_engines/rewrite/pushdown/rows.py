"""One call's rows in SQL: which of them count, which are errors, and the sums that the formulas are made of."""

from typing import Any

import numpy as np
from sqlglot import exp

from duckstrata._engines.rewrite.expressions import is_condition
from duckstrata._engines.rewrite.pushdown.plan import Plan
from duckstrata._engines.rewrite.trees import Call
from duckstrata._functions.model import NEGATIVE_WEIGHT, Column
from duckstrata._sql import literal

# Larger values could overflow in a sum of weights, or in a difference of incomes.
_LARGEST_WEIGHT = 1e290
_LARGEST = 1e307


def as_number(value: str) -> str:
    """SQL for a value as a DOUBLE. A single-precision one is read as its shortest decimal."""
    return f"CASE WHEN __is_single({value}) THEN {value}::VARCHAR::DOUBLE ELSE {value}::DOUBLE END"


class Rows:
    """``rows[name]`` is an argument's column. The numbers are DOUBLE, and NULL on each row that drops out."""

    def __init__(self, call: Call, options: dict[str, Any], plan: Plan) -> None:
        self.plan = plan
        self._call = call
        given = {column.name: self._read(column) for column in call.function.columns}
        numbers = {c.name: given[c.name] for c in call.function.columns if c.type == "number"}
        dropped = [f"{value} IS NULL OR __is_nan({value})" for value in numbers.values()] + [f"{given['weight']} = 0"]
        if call.condition:
            dropped.append(f"NOT coalesce({plan.column(call.condition)}, false)")
        faults = "".join(self._faults(numbers, options))
        self.weight = plan.column(f"CASE WHEN {' OR '.join(dropped)} THEN NULL {faults} ELSE {given['weight']} END")
        self._columns = {name: self.kept(value) for name, value in given.items()}
        self.total = plan.window(f"sum({self.weight})")
        self.share = f"({self.weight} / {self.total})"

    def _read(self, column: Column) -> str:
        """A column of the plan with an argument's value, as text or as a DOUBLE."""
        value = self._call.arguments[column.name]
        if column.type == "label" or isinstance(value, exp.Literal | exp.Null):
            return self.plan.column(exp.cast(value.copy(), "VARCHAR" if column.type == "label" else "DOUBLE"))
        raw = self.plan.column(exp.cast(value.copy(), "INT") if is_condition(value) else value)
        number = as_number(raw) if self._call.function.reads_decimal(column) else f"{raw}::DOUBLE"
        if self.plan.engine.may_cast_to_null:
            fault = self.fail(raw, f"a row has text for {column.name} that is no number")
            number = f"CASE WHEN {raw} IS NOT NULL AND {raw}::DOUBLE IS NULL THEN {fault} ELSE {number} END"
        return self.plan.column(number)

    def __getitem__(self, name: str) -> str:
        return self._columns[name]

    def kept(self, value: str) -> str:
        """A column with this value on the rows that count, and NULL on the rest."""
        return self.plan.column(f"CASE WHEN {self.weight} IS NOT NULL THEN {value} END")

    def fail(self, value: str, message: str) -> str:
        return f"__fail({value}, {literal(f'{self._call.function.name}: {message}')})"

    def _faults(self, numbers: dict[str, str], options: dict[str, Any]) -> list[str]:
        """The WHEN clauses that raise the function's errors.

        The declared checks all concern signs, so trying them on -1 and 0 tells which comparison to write.
        """
        checks = [NEGATIVE_WEIGHT, *(check for check in self._call.function.checks if not check.warns)]
        cases = []
        for name, value in numbers.items():
            fault = self.fail(value, f"a row has an infinite or too large value for {name}")
            largest = _LARGEST_WEIGHT if name == "weight" else _LARGEST
            cases.append(f" WHEN abs({value}) > {largest} THEN {fault}")
            trial = dict.fromkeys(numbers, np.ones(2)) | {name: np.array([-1.0, 0.0])} | options
            for check in checks:
                refuses_negative, refuses_zero = check.rows(trial)
                sign = ("<" if refuses_negative else "") + ("=" if refuses_zero else "")
                if sign:
                    fault = self.fail(value, f"a row has {check.fault}; {check.remedy}")
                    cases.append(f" WHEN {value} {sign} 0 THEN {fault}")
        return cases

    def mean(self, value: str) -> str:
        return f"sum({self.share} * {value})"

    def scale(self, value: str) -> str:
        """The mean where it is above zero by more than rounding, and otherwise NULL."""
        return f"CASE WHEN {self.mean(value)} > 1e-14 * {self.mean(f'abs({value})')} THEN {self.mean(value)} END"

    def mean_on_rows(self, value: str, within: str = "") -> str:
        """On each row, the mean of its group or subgroup."""
        share = f"{self.weight} / {self.plan.window(f'sum({self.weight})', within=within)}"
        return self.kept(self.plan.window(f"sum({share} * {value})", within=within))

    def _above_lowest(self, value: str) -> str:
        """A value less the group's lowest, so that a pair sum of equal values is exactly 0."""
        return f"({value} - {self.plan.window(f'min({value})')})"

    def pair_sum(self, value: str, order: str = "", within: str = "") -> str:
        """The sum over pairs i before j of p_i p_j (y_j - y_i). Rows that tie in the order must tie in value."""
        running = self.plan.window(f"sum({self.weight})", order or value, within=within)
        total = self.plan.window(f"sum({self.weight})", within=within)
        rank = f"(2 * {running} - {self.weight} - {total}) / {self.total}"
        term = f"{self.share} * {self._above_lowest(value)} * ({rank})"
        return f"sum({self.plan.column(term)})"

    def midrank_sum(self, value: str, order: str) -> str:
        """`pair_sum` without the pairs that tie in the order."""
        below = self.plan.window(f"sum({self.weight})", order, "RANGE")
        above = self.plan.window(f"sum({self.weight})", f"{order} DESC", "RANGE")
        term = f"{self.share} * {self._above_lowest(value)} * (({below} - {above}) / {self.total})"
        return f"sum({self.plan.column(term)})"

    def counts(self, scale: str) -> dict[str, str]:
        """The fields ``n`` and ``n_groups``, which are NULL where the result is. NULL is a subgroup of its own."""
        label = self["subgroup"]
        groups = f"count(DISTINCT {label}) + CASE WHEN count({label}) < count({self.weight}) THEN 1 ELSE 0 END"
        counts = {"n": f"count({self.weight})", "n_groups": groups}
        return {name: f"CASE WHEN {scale} > 0 THEN {count} END" for name, count in counts.items()}
