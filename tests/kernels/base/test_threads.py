import contextvars
import threading

import pytest

from duckstrata._kernels.base import threads


def test_an_error_in_a_helping_thread_reaches_the_caller():
    caller, has_failed = threading.current_thread(), threading.Event()

    def compute(_):
        if threading.current_thread() is caller:
            return has_failed.wait(30)
        has_failed.set()
        raise ArithmeticError("in the helper")

    context = contextvars.copy_context()
    context.run(threads.limit.set, 2)
    with pytest.raises(ArithmeticError, match="in the helper"):
        context.run(threads.each, compute, range(2))
