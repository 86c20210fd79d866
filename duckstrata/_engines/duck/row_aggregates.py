"""The aggregate behind a function that keeps its source's rows, such as ``assign_quantiles`` or ``svy_design``.

The function's macro numbers the rows, and passes each number as the column ``__row``. The aggregate returns a list of
records, each with a row's number and that row's answer, which the macro joins back to the source.
"""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from duckstrata._functions.model import Column, Field, Function, rows
from duckstrata._kernels.base.arrays import Fields, Floats

_ROW_ARGUMENT = Column("__row", "")
_ROW_FIELD = Field("__row", "", "BIGINT")


@functools.cache
def as_aggregate(function: Function) -> Function:
    """The aggregate that DuckDB runs for a function that keeps rows."""
    if function.kind == "design":
        return _for_design(function)
    return _for_added_column(function)


def _for_added_column(function: Function) -> Function:
    """Each row's answer is the function's last field: one value, or for ``replicates`` a list with one for each."""
    field = function.result.fields[-1]
    makes_replicates = function.kind == "replicates"

    def with_row_numbers(row_numbers: Floats, answer: Fields | None) -> Fields | None:
        if not answer:
            return answer
        values = answer[field.name]
        if not makes_replicates:  # a row that is left out gets NULL from the join
            is_known = ~np.isnan(values)
            row_numbers = row_numbers[is_known]
            values = values[is_known]
        return {"__row": row_numbers.astype(int), field.name: values}

    def on_one_group(**arguments: Any) -> Fields | None:
        row_numbers = arguments.pop("__row")
        if makes_replicates:
            arguments["number"] = row_numbers
        return with_row_numbers(row_numbers, function.kernel(**arguments))

    def on_a_bundle(groups: list[Fields], **options: Any) -> list[Fields | None]:
        row_numbers = [group.pop("__row") for group in groups]
        return list(map(with_row_numbers, row_numbers, function.kernel(groups, **options)))

    return replace(
        function,
        arguments=(_ROW_ARGUMENT, *function.arguments),
        result=rows(_ROW_FIELD, replace(field, type="DOUBLE[]") if makes_replicates else field),
        kernel=on_a_bundle if function.bundled else on_one_group,
        kind="aggregate",
    )


def _for_design(function: Function) -> Function:
    """Each row's answer is the parts of its design. The macro puts them together, and repeats each block's facts.

    The kernel also gets ``__content``, a hash of all the source's values on the row.
    """

    def kernel(**arguments: Any) -> Fields:
        row_numbers = arguments.pop("__row").astype(int)
        content = arguments.pop("__content")
        return {"__row": row_numbers} | function.kernel(content, **arguments)

    result = rows(
        _ROW_FIELD,
        Field("weight", ""),
        Field("median", ""),
        Field("has_median", "", "BOOLEAN"),
        Field("unit", "", "BLOB"),
        Field("block", "", "BIGINT"),
        Field("facts", "", "BLOB"),
    )
    arguments = (_ROW_ARGUMENT, Column("__content", ""), *function.arguments)
    return replace(function, arguments=arguments, result=result, kernel=kernel, kind="aggregate")
