import numpy as np
import pytest

from mixsplit.runtime.vectors import quick_log


def test_the_quick_logarithm_is_close_and_keeps_the_order():
    values = np.sort(np.float32([1, 2, 0.5, 2**0.5, *10 ** np.random.default_rng(0).uniform(-30, 30, 5000)]))
    found = np.array([quick_log(value) for value in values])
    assert found == pytest.approx(np.log(values.astype(float)), abs=1e-5)
    assert (np.diff(found) >= 0).all()
