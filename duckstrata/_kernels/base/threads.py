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
"""The most threads that may run kernels at once. The engine sets it before it calls a kernel."""
WORTH_A_THREAD = 20_000
"""On fewer numbers, threads only wait for each other to release the interpreter."""
_busy: set[int] = set()
"""The threads that are running a kernel."""


def each(compute: Callable[[_Task], _Value], tasks: Sequence[_Task], size: float = np.inf) -> list[_Value]:
    """``[compute(task) for task in tasks]``, on extra threads while the limit leaves room for them.

    ``size`` is about how many numbers a task works on. Small tasks all run on the calling thread.
    """
    values: list[Any] = [None] * len(tasks)
    waiting = list(reversed(range(len(tasks))))
    most_threads = limit.get()

    def work(is_extra: bool) -> None:
        """Take tasks until none is left. An extra thread also leaves when the process has too many at work."""
        thread = threading.get_ident()
        is_outermost_call = thread not in _busy  # a task may itself call `each`
        _busy.add(thread)
        try:
            with np.errstate(all="ignore"):  # an undefined result is NaN on purpose
                while not (is_extra and len(_busy) > most_threads):
                    try:
                        position = waiting.pop()
                    except IndexError:
                        return
                    checkpoint()
                    values[position] = compute(tasks[position])
        except BaseException:
            waiting.clear()  # so that the other threads stop too
            raise
        finally:
            if is_outermost_call:
                _busy.discard(thread)

    busy_elsewhere = len(_busy - {threading.get_ident()})
    extra_threads = min(most_threads - busy_elsewhere, len(tasks)) - 1
    if extra_threads < 1 or size < WORTH_A_THREAD:
        work(is_extra=False)
        return values
    with ThreadPoolExecutor(extra_threads) as pool:
        futures = [pool.submit(contextvars.copy_context().run, work, is_extra=True) for _ in range(extra_threads)]
        work(is_extra=False)
    for future in futures:
        future.result()  # raises what the thread raised
    return values


def in_pieces(compute: Callable[[slice], _Value], count: int, step: int = 1 << 16) -> list[_Value]:
    """``compute`` of consecutive slices of ``count`` rows. A slice of the default length fits the processor's cache."""
    if count <= step:
        return [compute(slice(0, count))]
    pieces = [slice(start, min(start + step, count)) for start in range(0, count, step)]
    is_worth_threads = len(pieces) > 4
    return each(compute, pieces, size=np.inf if is_worth_threads else 0)
