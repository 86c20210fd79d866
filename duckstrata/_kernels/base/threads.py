"""Share work among threads, between groups and inside a large one, within one limit for the whole process."""

import contextvars
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from duckstrata._kernels.base.control import checkpoint

_Task = TypeVar("_Task")
_Value = TypeVar("_Value")
limit: contextvars.ContextVar[int] = contextvars.ContextVar("limit", default=1)
WORTH_A_THREAD = 20_000
"""On fewer numbers, threads only wait for each other to release the interpreter."""
_busy: set[int] = set()
"""The threads that are running a kernel."""


def each(compute: Callable[[_Task], _Value], tasks: Sequence[_Task], size: float = np.inf) -> list[_Value]:
    """Compute each task, of about ``size`` numbers, on extra threads while the limit leaves room for them."""
    values: list[Any] = [None] * len(tasks)
    waiting = list(range(len(tasks)))[::-1]
    most = limit.get()

    def work(is_extra: bool) -> None:
        is_new = threading.get_ident() not in _busy
        _busy.add(threading.get_ident())
        try:
            with np.errstate(all="ignore"):  # an undefined result is NaN on purpose
                while not (is_extra and len(_busy) > most):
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
            if is_new:
                _busy.discard(threading.get_ident())

    extra = min(most - len(_busy - {threading.get_ident()}), len(tasks)) - 1
    if extra < 1 or size < WORTH_A_THREAD:
        work(False)
        return values
    with ThreadPoolExecutor(extra) as pool:
        helpers = [pool.submit(contextvars.copy_context().run, work, True) for _ in range(extra)]
        work(False)
    for helper in helpers:
        helper.result()
    return values


def in_pieces(compute: Callable[[slice], _Value], count: int, step: int = 1 << 16) -> list[_Value]:
    """Compute consecutive slices of some rows. The default piece stays in the processor's cache."""
    if count <= step:
        return [compute(slice(0, count))]
    pieces = [slice(start, min(start + step, count)) for start in range(0, count, step)]
    return each(compute, pieces, np.inf if len(pieces) > 4 else 0)
