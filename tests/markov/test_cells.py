import itertools

import numpy as np
import pytest
from scipy.optimize import approx_fprime

import bayesmig as bm
from bayesmig.markov.cells import cell_log_likelihoods
from bayesmig.markov.generators import from_rates
from bayesmig.markov.hidden import forward_backward
from bayesmig.markov.likelihood import score
from bayesmig.models.migration.statistics import chain_statistics, period_statistics
from tests.support import Q3


@pytest.mark.parametrize("speed", [1, 60])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("how", [{}, {"default_time": "exact"}, {"observed": "actions"}])
def test_each_period_has_its_own_rates_and_clock(how, shared, speed):
    rows = bm.simulate(Q3, 8, 3, interval=(0.2, 1.4), withdrawal_rate=0.2, seed=1, **how)
    data, rng = bm.read(rows, period="year", **how), np.random.default_rng(1)
    evidence, weights = period_statistics(data), rng.random(3)
    rates = rng.uniform(0.1, 0.5, (1 if shared else 3, 4)) * [speed, 1, speed, 1]
    point = np.append(rates, rng.uniform(0.5, 2, 3))

    def expected(point):
        own = point[:-3].reshape(-1, 4) * point[-3:, None]
        generators = from_rates(own, data.scale.allowed)
        return np.array([score(q, chain_statistics(data, p))[0] for p, q in enumerate(generators)])

    by_row, in_rates, in_clocks = cell_log_likelihoods(rates, point[-3:], weights, evidence)
    np.testing.assert_allclose(by_row.sum(axis=1), expected(point))
    slopes = weights @ approx_fprime(point, expected, 1e-7)
    np.testing.assert_allclose(np.append(in_rates, in_clocks), slopes, rtol=1e-3, atol=1e-3)


def test_regimes_match_an_enumeration_of_all_paths():
    rng, switches = np.random.default_rng(1), np.array([2, 1, 3, 1])
    scores, switching = rng.normal(-1000, 2, (4, 3)), rng.dirichlet(np.ones(3), 3)

    def enumerated(switching):
        steps = [np.linalg.matrix_power(switching, count) for count in switches]
        probabilities = np.zeros((3,) * 4)
        for path in itertools.product(range(3), repeat=4):
            probability = steps[0].mean(axis=0)[path[0]] * np.exp(
                scores[range(4), path].sum() + 4000
            )
            probabilities[path] = probability * np.prod(
                [steps[p][path[p - 1], path[p]] for p in (1, 2, 3)]
            )
        return probabilities

    total, smoothed, in_switching = forward_backward(scores, switching, switches)
    probabilities = enumerated(switching)
    assert total[0] == pytest.approx(np.log(probabilities.sum()) - 4000, abs=1e-10)
    margins = [np.moveaxis(probabilities, p, 0).reshape(3, -1).sum(axis=1) for p in range(4)]
    np.testing.assert_allclose(smoothed, np.array(margins) / probabilities.sum())
    slopes = approx_fprime(switching.ravel(), lambda s: np.log(enumerated(s.reshape(3, 3)).sum()))
    np.testing.assert_allclose(in_switching.ravel(), slopes, rtol=1e-5)
