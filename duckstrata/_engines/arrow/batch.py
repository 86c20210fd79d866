"""Run a function's kernel on a batch of Arrow data. Nothing here knows which SQL engine is calling.

A batch holds many groups for an aggregate, and many rows for a scalar function. `run` parses the options, converts and
checks the data, calls the kernel in the way that the function declares, and gives back one result for each.
"""

import contextvars
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._engines.arrow import arrow_to_numpy, results, row_checks
from duckstrata._functions.model import Function
from duckstrata._kernels.base import threads
from duckstrata._kernels.base.arrays import Bools, Ints
from duckstrata._kernels.base.control import MEMORY_ADVICE, InputError, check_table_size
from duckstrata._kernels.base.segments import Stack, stacks

# The most groups, and about the most rows, that a ``bundled`` kernel gets in one call.
_BUNDLE_GROUPS = 40
_BUNDLE_ROWS = 1_500_000


def table(function: Function) -> Any:
    """A table function's rows, as one list."""
    return results.from_values(function.result, [function.kernel()])


def run(function: Function, data: Any, options: Sequence[Any], most_threads: int = 1, facts: Any = None) -> Any:
    """The result for each element of ``data``, which is a list of records for an aggregate and a record for a scalar.

    ``options`` has an array of texts for each option. Where the weight is a declared design, ``facts`` has each group's
    distinct facts, and each record its ``__unit``.
    """
    if facts is not None:
        facts = arrow_to_numpy.single(facts)
    context = contextvars.copy_context()
    context.run(threads.limit.set, most_threads)
    return context.run(_run, function, data, options, facts)


def _run(function: Function, data: Any, options: Sequence[Any], facts: Any) -> Any:
    """Run the batch, a part for each combination of options, and put the function's name before any error."""
    data = arrow_to_numpy.single(data)
    options = [arrow_to_numpy.single(option) for option in options]
    try:
        parts = _split_by_options(options, len(data))
        if len(parts) == 1:
            return _run_with_options(function, data, [option[0].as_py() for option in options], facts)
        answers = []
        for positions in parts:
            texts = [option[positions[0]].as_py() for option in options]
            part_facts = None if facts is None else facts.take(positions)
            answers.append(_run_with_options(function, data.take(positions), texts, part_facts))
        original_order = np.argsort(np.concatenate(parts))
        return pa.concat_arrays(answers).take(original_order)
    except InputError as error:
        raise InputError(f"{function.name}: {error}") from None
    except MemoryError:
        pass  # raised below, once the traceback has let go of the arrays
    raise InputError(f"{function.name}: out of memory; {MEMORY_ADVICE}")


def _split_by_options(options: list[Any], size: int) -> list[Any]:
    """The positions that share each combination of options. There is nearly always just one."""
    if size == 1 or all(option[1:].equals(option[:-1]) for option in options):
        return [range(size)]
    positions: dict[str, list[int]] = {}
    for position, texts in enumerate(zip(*(option.to_pylist() for option in options), strict=True)):
        positions.setdefault(repr(texts), []).append(position)
    return list(positions.values())


def _run_with_options(function: Function, data: Any, texts: list[Any], facts: Any) -> Any:
    """Run groups or rows that all have the same options, whose values are in ``texts``."""
    if function.kind == "scalar" and None in texts and not _complete_rows(function, data).any():
        # An empty group has no fit, and often no poverty line either.
        return pa.nulls(len(data), results.arrow_type(function.result))
    options = {option.name: option.parse(text) for option, text in zip(function.options, texts, strict=True)}
    if function.kind == "scalar":
        return _run_scalar(function, data, options)
    records, offsets = arrow_to_numpy.unpack(data)
    columns = arrow_to_numpy.read_columns(function, records)
    if function.prepare:
        columns = function.prepare(columns)
    row_checks.check_rows(function, columns | options, offsets)
    if function.stacked:
        return _run_stacked(function, columns, offsets, options)

    def data_of(group: int) -> dict[str, Any]:
        """The kernel's arguments for one group, apart from the options."""
        rows = slice(offsets[group], offsets[group + 1])
        arguments = {name: column[rows] for name, column in columns.items()}
        if facts is not None and facts[group].is_valid:
            arguments["declared"] = arrow_to_numpy.declared(function, records.field("__unit")[rows], facts[group])
        for column in function.columns:
            if column.constant:
                arguments[column.name] = row_checks.group_value(column, arguments[column.name])
        return arguments

    return _run_groups(function, data_of, offsets, options)


class _SizeLimit:
    """Stops a batch whose results are lists, once those are too long together."""

    def __init__(self, function: Function) -> None:
        self._result = function.result
        self._rows = 0

    def checked(self, value: Any) -> Any:
        """Count the rows of one result of the kernel, and return that result."""
        if value is not None and self._result.shape == "list":
            self._rows += len(value[self._result.fields[0].name])
            check_table_size(self._rows, "ask for fewer points, draws or groups in one query")
        return value


def _complete_rows(function: Function, records: Any) -> Bools:
    """The rows on which no column is NULL or NaN."""
    present = np.ones(len(records), bool)
    for column in function.columns:
        present &= ~pc.is_null(records.field(column.name), nan_is_null=True).to_numpy(zero_copy_only=False)
    return present


def _run_scalar(function: Function, records: Any, options: dict[str, Any]) -> Any:
    """Run a scalar function on the complete rows. The result is NULL on the others."""
    is_complete = _complete_rows(function, records)
    if not is_complete.all():
        records = records.filter(is_complete)
    columns = arrow_to_numpy.read_columns(function, records)
    row_checks.check_rows(function, columns | options, np.array([0, len(records)]))
    if function.result.shape == "number":
        with np.errstate(all="ignore"):
            numbers = function.kernel(**columns, **options)
        values = results.from_columns(function.result, {function.result.fields[0].name: numbers})
    else:
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        limit = _SizeLimit(function)
        answers = threads.each(lambda row: limit.checked(function.kernel(**row, **options)), rows, size=0)
        values = results.from_values(function.result, answers)
    if is_complete.all():
        return values
    place_among_complete = np.cumsum(is_complete) - 1
    return values.take(pa.array(place_among_complete, mask=~is_complete))


def _run_groups(
    function: Function, data_of: Callable[[int], dict[str, Any]], offsets: Ints, options: dict[str, Any]
) -> Any:
    """Call the kernel for each group that has rows, or for each bundle of such groups. An empty group gives NULL."""
    limit = _SizeLimit(function)
    filled = np.flatnonzero(np.diff(offsets))
    mean_rows = offsets[-1] / max(len(filled), 1)

    def compute(groups: Ints) -> list[Any]:
        if function.bundled:
            answers = function.kernel([data_of(group) for group in groups], **options)
        else:
            answers = [function.kernel(**data_of(groups[0]), **options)]
        return [limit.checked(answer) for answer in answers]

    bundle_size = 1
    if function.bundled:
        # Half of the groups at most, so that a second thread has work.
        most_groups = min(_BUNDLE_GROUPS, _BUNDLE_ROWS / (mean_rows or 1), len(filled) / 2)
        bundle_size = max(int(most_groups), 1)
    bundles = [filled[start : start + bundle_size] for start in range(0, len(filled), bundle_size)]
    by_bundle = threads.each(compute, bundles, size=mean_rows * bundle_size * bundle_size)
    by_group = dict(zip(filled, itertools.chain(*by_bundle), strict=True))
    return results.from_values(function.result, [by_group.get(group) for group in range(len(offsets) - 1)])


def _run_stacked(function: Function, columns: dict[str, Any], offsets: Ints, options: dict[str, Any]) -> Any:
    """Call the kernel for each stack, which is a matrix with a group in each row. An empty group gives NULL."""
    group_count = len(offsets) - 1
    fields = function.result.fields
    output = {field.name: np.full(group_count, np.nan) for field in fields}

    def compute(stack: Stack) -> None:
        matrices = {}
        for name, column in columns.items():
            matrices[name] = stack.weights(column) if name == "weight" else column[stack.rows]
        values = function.kernel(**matrices, **options)
        for field in fields:
            output[field.name][stack.members] = values if function.result.shape == "number" else values[field.name]

    threads.each(compute, list(stacks(offsets)), size=offsets[-1] / group_count)
    return results.from_columns(function.result, output)
