import numpy as np
import pytest
from scipy.linalg import expm

import bayesmig as bm
from tests.support import Q3


def test_the_sp_years_are_overdispersed(sp_fit):
    (warning,) = (text for text in sp_fit.warnings if "overdispersed" in text)
    assert all(words in warning for words in ("too narrow", 'model="cycle"'))
    assert "\n" not in warning


@pytest.mark.parametrize(("obligors", "periods"), [(3, 60), (200, 10), (10**6, 3)])
def test_a_homogeneous_chain_raises_no_alarm(obligors, periods):
    rng = np.random.default_rng(1)
    for seed in range(15):
        counts = rng.multinomial(obligors, expm(Q3)[:2], (periods, 2))
        fit = bm.fit(counts, draws=50, tune=50, chains=1, seed=seed)
        assert not any("overdispersed" in text for text in fit.warnings)
