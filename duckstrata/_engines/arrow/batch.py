"""Run a function's kernel on a batch of Arrow data. Nothing here knows which SQL engine is calling."""

import contextvars
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._engines.arrow import arrow_to_numpy, results
from duckstrata._functions.model import Function
from duckstrata._kernels.base import threads
from duckstrata._kernels.base.arrays import Bools, Ints
from duckstrata._kernels.base.control import MEMORY_ADVICE, InputError, check_table_size
from duckstrata._kernels.base.segments import Stack, stacks

_BUNDLE = 40
_BUNDLE_ROWS = 1_500_000


def table(function: Function) -> Any:
    """A table function's rows, as one list."""
    return results.from_values(function.result, [function.kernel()])


def run(function: Function, data: Any, options: Sequence[Any], most_threads: int = 1, facts: Any = None) -> Any:
    """The result for each element of ``data``: a list of records for an aggregate, a record for a scalar.

    Where the weight is a declared design, ``facts`` has each group's distinct facts, and each record its ``__unit``.
    """
    context = contextvars.copy_context()
    context.run(threads.limit.set, most_threads)
    return context.run(_run, function, data, options, None if facts is None else arrow_to_numpy.single(facts))


def _run(function: Function, data: Any, options: Sequence[Any], facts: Any) -> Any:
    data = arrow_to_numpy.single(data)
    options = [arrow_to_numpy.single(option) for option in options]
    try:
        settings = _distinct_settings(options, len(data))
        if len(settings) == 1:
            return _run_alike(function, data, [option[0].as_py() for option in options], facts)
        parts = []
        for at in settings:
            own_facts = None if facts is None else facts.take(at)
            parts.append(_run_alike(function, data.take(at), [option[at[0]].as_py() for option in options], own_facts))
        return pa.concat_arrays(parts).take(np.argsort(np.concatenate(settings)))
    except InputError as error:
        raise InputError(f"{function.name}: {error}") from None
    except MemoryError:
        pass  # raised below, once the traceback has let go of the arrays
    raise InputError(f"{function.name}: out of memory; {MEMORY_ADVICE}")


def _distinct_settings(options: list[Any], size: int) -> list[Any]:
    """The positions that share each combination of options. There is nearly always just one."""
    if size == 1 or all(option[1:].equals(option[:-1]) for option in options):
        return [range(size)]
    positions: dict[str, list[int]] = {}
    for position, texts in enumerate(zip(*(option.to_pylist() for option in options), strict=True)):
        positions.setdefault(repr(texts), []).append(position)
    return list(positions.values())


def _run_alike(function: Function, data: Any, texts: list[Any], facts: Any) -> Any:
    if function.kind == "scalar" and None in texts and not _complete_rows(function, data).any():
        # An empty group has no fit, and often no poverty line either.
        return pa.nulls(len(data), results.arrow_type(function.result))
    options = {option.name: option.parse(text) for option, text in zip(function.options, texts, strict=True)}
    if function.kind == "scalar":
        return _run_scalar(function, data, options)
    records, offsets = arrow_to_numpy.unpack(data)
    columns = arrow_to_numpy.read_columns(function, records)
    columns = function.prepare(columns) if function.prepare else columns
    arrow_to_numpy.check_rows(function, columns | options, offsets)
    if function.stacked:
        return _run_stacked(function, columns, offsets, options)

    def design(at: int) -> dict[str, Any]:
        if facts is None or not facts[at].is_valid:
            return {}
        return {
            "declared": arrow_to_numpy.declared(
                function, records.field("__unit")[offsets[at] : offsets[at + 1]], facts[at]
            )
        }

    return _run_groups(function, columns, offsets, options, design)


def _limiter(function: Function) -> Callable[[Any], Any]:
    """Passes on each result, until the lists of this batch are too long together."""
    total = 0

    def passed(value: Any) -> Any:
        nonlocal total
        if value is not None and function.result.shape == "list":
            total += len(value[function.result.fields[0].name])
            check_table_size(total, "ask for fewer points, draws or groups in one query")
        return value

    return passed


def _complete_rows(function: Function, records: Any) -> Bools:
    present = np.ones(len(records), bool)
    for column in function.columns:
        present &= ~pc.is_null(records.field(column.name), nan_is_null=True).to_numpy(zero_copy_only=False)
    return present


def _run_scalar(function: Function, records: Any, options: dict[str, Any]) -> Any:
    present = _complete_rows(function, records)
    columns = arrow_to_numpy.read_columns(function, records if present.all() else records.filter(present))
    arrow_to_numpy.check_rows(function, columns | options, np.array([0, present.sum()]))
    if function.result.shape == "number":
        with np.errstate(all="ignore"):
            numbers = function.kernel(**columns, **options)
        values = results.from_columns(function.result, {function.result.fields[0].name: numbers})
    else:
        each = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        passed = _limiter(function)
        found = threads.each(lambda row: passed(function.kernel(**row, **options)), each, 0)
        values = results.from_values(function.result, found)
    return values if present.all() else values.take(pa.array(np.cumsum(present) - 1, mask=~present))


def _run_groups(
    function: Function,
    columns: dict[str, Any],
    offsets: Ints,
    options: dict[str, Any],
    design: Callable[[int], dict[str, Any]],
) -> Any:
    passed = _limiter(function)
    filled = np.flatnonzero(np.diff(offsets))
    size = offsets[-1] / max(len(filled), 1)

    def group(at: int) -> dict[str, Any]:
        own = {name: data[offsets[at] : offsets[at + 1]] for name, data in columns.items()}
        return (
            own
            | design(at)
            | {c.name: arrow_to_numpy.group_value(c, own[c.name]) for c in function.columns if c.constant}
        )

    def compute(members: Ints) -> list[Any]:
        if function.bundled:
            return list(map(passed, function.kernel(list(map(group, members)), **options)))
        return [passed(function.kernel(**group(members[0]), **options))]

    step = max(int(min(_BUNDLE, _BUNDLE_ROWS / (size or 1), len(filled) / 2)), 1) if function.bundled else 1
    bundles = [filled[start : start + step] for start in range(0, len(filled), step)]
    found = dict(zip(filled, itertools.chain(*threads.each(compute, bundles, size * step * step)), strict=True))
    return results.from_values(function.result, [found.get(at) for at in range(len(offsets) - 1)])


def _run_stacked(function: Function, columns: dict[str, Any], offsets: Ints, options: dict[str, Any]) -> Any:
    fields = function.result.fields
    output = {field.name: np.full(len(offsets) - 1, np.nan) for field in fields}

    def compute(stack: Stack) -> None:
        group = {name: stack.weights(data) if name == "weight" else data[stack.rows] for name, data in columns.items()}
        values = function.kernel(**group, **options)
        for field in fields:
            output[field.name][stack.members] = values if function.result.shape == "number" else values[field.name]

    threads.each(compute, list(stacks(offsets)), offsets[-1] / (len(offsets) - 1))
    return results.from_columns(function.result, output)
