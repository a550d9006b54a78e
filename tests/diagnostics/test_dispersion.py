import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import bayesmig as bm
from bayesmig.diagnostics.dispersion import _chi_square_tail
from tests.support import Q3


def test_the_sp_years_are_overdispersed(sp_fit):
    (warning,) = (text for text in sp_fit.warnings if "overdispersed" in text)
    assert all(words in warning for words in ("too narrow", 'model="cycle"'))
    assert "\n" not in warning


@pytest.mark.slow
@pytest.mark.parametrize(("obligors", "periods"), [(3, 60), (200, 10), (10**6, 3)])
def test_a_homogeneous_chain_raises_no_alarm(obligors, periods):
    rng = np.random.default_rng(1)
    for seed in range(15):
        counts = rng.multinomial(obligors, expm(Q3)[:2], (periods, 2))
        fit = bm.fit(counts, draws=50, tune=50, chains=1, seed=seed)
        assert not any("overdispersed" in text for text in fit.warnings)


@pytest.mark.parametrize("freedom", [1, 2, 3, 72, 1001])
@pytest.mark.parametrize("ratio", [0.1, 1.5, 4, 300])
def test_the_chi_square_tail_is_scipys(freedom, ratio):
    expected = stats.chi2.sf(ratio * freedom, freedom)
    assert _chi_square_tail(freedom, ratio * freedom) == pytest.approx(expected, 1e-10, 1e-300)
