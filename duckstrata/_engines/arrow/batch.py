"""Run a function's kernel on a batch of Arrow data. Nothing here knows which SQL engine is calling."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from duckstrata._engines.arrow import door, results
from duckstrata._functions.model import Function
from duckstrata._kernels.base.arrays import Bools, Ints
from duckstrata._kernels.base.control import MEMORY_ADVICE, InputError, check_table_size, checkpoint
from duckstrata._kernels.base.segments import Stack, stacks

_Task = TypeVar("_Task")
_ROWS_FOR_THREADS = 20_000  # on smaller groups, threads only wait for each other to release the interpreter
_busy: set[int] = set()
"""The threads that are running a kernel."""


def table(function: Function) -> Any:
    """A table function's rows, as one list."""
    return results.from_values(function.result, [function.kernel()])


def run(function: Function, data: Any, options: Sequence[Any], threads: int = 1) -> Any:
    """The result for each element of ``data``: a list of records for an aggregate, a record for a scalar."""
    data, options = door.single(data), [door.single(option) for option in options]
    try:
        settings = _distinct_settings(options, len(data))
        if len(settings) == 1:
            return _run_alike(function, data, [option[0].as_py() for option in options], threads)
        parts = [_run_alike(function, data.take(at), [o[at[0]].as_py() for o in options], threads) for at in settings]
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


def _run_alike(function: Function, data: Any, texts: list[Any], threads: int) -> Any:
    if function.kind == "scalar" and None in texts and not _complete_rows(function, data).any():
        # An empty group has no fit, and often no poverty line either.
        return pa.nulls(len(data), results.arrow_type(function.result))
    options = {option.name: option.parse(text) for option, text in zip(function.options, texts, strict=True)}
    if function.kind == "scalar":
        return _run_scalar(function, data, options)
    records, offsets = door.unpack(data)
    columns = door.read_columns(function, records)
    door.check_rows(function, columns | options, offsets)
    if len(records) < _ROWS_FOR_THREADS * len(data):
        threads = 1
    return (_run_stacked if function.stacked else _run_groups)(function, columns, offsets, options, threads)


def _limited(function: Function) -> Callable[..., Any]:
    """The kernel, stopped as soon as the lists that it has returned for this batch are too long together."""
    total = 0

    def kernel(**arguments: Any) -> Any:
        nonlocal total
        value = function.kernel(**arguments)
        if value is not None:
            total += len(value[function.result.fields[0].name])
            check_table_size(total, "ask for fewer points, draws or groups in one query")
        return value

    return kernel if function.result.shape == "list" else function.kernel


def _complete_rows(function: Function, records: Any) -> Bools:
    present = np.ones(len(records), bool)
    for column in function.columns:
        present &= ~pc.is_null(records.field(column.name), nan_is_null=True).to_numpy(zero_copy_only=False)
    return present


def _run_scalar(function: Function, records: Any, options: dict[str, Any]) -> Any:
    present = _complete_rows(function, records)
    columns = door.read_columns(function, records if present.all() else records.filter(present))
    door.check_rows(function, columns | options, np.array([0, present.sum()]))
    if function.result.shape == "number":
        with np.errstate(all="ignore"):
            numbers = function.kernel(**columns, **options)
        values = results.from_columns(function.result, {function.result.fields[0].name: numbers})
    else:
        each = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        kernel = _limited(function)
        values = results.from_values(function.result, _map(lambda row: kernel(**row, **options), each, 1))
    return values if present.all() else values.take(pa.array(np.cumsum(present) - 1, mask=~present))


def _run_groups(
    function: Function, columns: dict[str, Any], offsets: Ints, options: dict[str, Any], threads: int
) -> Any:
    kernel = _limited(function)

    def compute(rows: slice) -> Any:
        if rows.start == rows.stop:
            return None
        group = {name: data[rows] for name, data in columns.items()}
        constants = {c.name: door.group_value(c, group[c.name]) for c in function.columns if c.constant}
        return kernel(**group | constants, **options)

    return results.from_values(function.result, _map(compute, list(map(slice, offsets, offsets[1:])), threads))


def _run_stacked(
    function: Function, columns: dict[str, Any], offsets: Ints, options: dict[str, Any], threads: int
) -> Any:
    fields = function.result.fields
    output = {field.name: np.full(len(offsets) - 1, np.nan) for field in fields}

    def compute(stack: Stack) -> None:
        group = {name: stack.weights(data) if name == "weight" else data[stack.rows] for name, data in columns.items()}
        values = function.kernel(**group, **options)
        for field in fields:
            output[field.name][stack.members] = values if function.result.shape == "number" else values[field.name]

    _map(compute, list(stacks(offsets)), threads)
    return results.from_columns(function.result, output)


def _map(compute: Callable[[_Task], Any], tasks: list[_Task], threads: int) -> list[Any]:
    """Compute each task, on extra threads while fewer than ``threads`` are running kernels."""
    values: list[Any] = [None] * len(tasks)
    waiting = list(range(len(tasks)))[::-1]

    def work(is_extra: bool) -> None:
        _busy.add(threading.get_ident())
        try:
            with np.errstate(all="ignore"):  # an undefined result is NaN on purpose
                while not (is_extra and len(_busy) > threads):
                    try:
                        position = waiting.pop()
                    except IndexError:
                        return
                    checkpoint()
                    values[position] = compute(tasks[position])
        except BaseException:
            waiting.clear()
            raise
        finally:
            _busy.discard(threading.get_ident())

    extra = min(threads - len(_busy), len(tasks)) - 1
    if extra < 1:
        work(False)
        return values
    with ThreadPoolExecutor(extra) as pool:
        helpers = [pool.submit(contextvars.copy_context().run, work, True) for _ in range(extra)]
        work(False)
    for helper in helpers:
        helper.result()
    return values
