import numpy as np
import pytest
from support import KINDS, incomes

from duckstrata._kernels.base.ordering import sort_order
from duckstrata._kernels.inequality.inversions import count_inversions


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1,), (2,), (1000,), (1, 70_000), (9, 33)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_packed_sort_is_a_stable_argsort(kind, shape, sign):
    values = sign * incomes(np.random.default_rng(0), kind, np.prod(shape)).reshape(shape)
    order, ordered = sort_order(values)
    assert np.array_equal(order % shape[-1], np.argsort(values, axis=-1, kind="stable"))
    assert np.array_equal(ordered, np.sort(values, axis=-1))


def test_inversions_at_every_small_size():
    for n in range(1, 70):
        values = np.random.default_rng(n).permutation(n)
        assert count_inversions(values) == np.triu(values[:, None] > values).sum()
