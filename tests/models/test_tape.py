"""Recorded arithmetic against NumPy's, and its gradient against differences and against PyMC's."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import bayesmig as bm
from bayesmig.models.tape import functions, variables
from bayesmig.models.tape.density import Density
from bayesmig.models.tensors.densities import density_of, stored_names
from tests import paths
from tests.support import default_rates, loans

NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "where")},
    **{name: getattr(np, name) for name in ("maximum", "minimum", "concatenate", "stack")},
    softplus=lambda x: np.logaddexp(0, x),
    sigmoid=special.expit,
    erfc=special.erfc,
    log1mexp=lambda x: np.log(-np.expm1(x)),
)
CONSTANTS = np.array([[0.0, 1.0, -0.7], [0.4, 0.0, 1.0]])
REPEATED = np.array([2, 0, 2])


def added_at(x, y):
    if not isinstance(x, np.ndarray):
        return x[:, REPEATED].inc(y)
    out = x.copy()
    np.add.at(out, (slice(None), REPEATED), y)
    return out


def set_at(x, y):
    return np.vstack([x[0], y[0]]) if isinstance(x, np.ndarray) else x[1].set(y[0])


# Each takes two arrays (2, 3) to a third, and keeps it of moderate size.
STEPS = [
    lambda _, x, y: x + y,
    lambda _, x, y: 0.5 - x - y[:1],
    lambda m, x, y: m.sigmoid(x) * y[:, :1],
    lambda m, x, y: (m.sigmoid(x) - 2) * (CONSTANTS * y + 0.3),
    lambda _, x, y: x / (1 + y**2),
    lambda _, x, y: CONSTANTS * x + CONSTANTS[::-1],
    lambda m, x, y: m.log(m.softplus(x) + 0.1) + m.erfc(y),
    lambda m, x, y: m.log1p(x**2) - m.expm1(-(y**2)),
    lambda m, x, y: m.sqrt(1 + x**2) + (2 + y**2) ** -0.5,
    lambda m, x, y: (1 + m.sigmoid(x)) ** m.sigmoid(y) + 2.0 ** -(y**2),
    lambda m, x, y: m.log1mexp(-m.softplus(x) - 0.1) + m.exp(-(y**2)),
    lambda m, x, y: m.maximum(x, y[::-1] + 0.123) + m.minimum(x, 0.321),
    lambda m, x, y: m.where(CONSTANTS > 0, x, y),
    lambda m, x, y: m.concatenate([x.T[:2], CONSTANTS.T[:1]]).reshape((2, 3)),
    lambda m, x, y: m.stack([x.sum(axis=0), y.mean(axis=0)]),
    lambda _, x, y: (CONSTANTS * x).sum(axis=1, keepdims=True) / 3 - y.sum() / 6 + 0 * x,
    lambda _, x, y: added_at(x, y),
    lambda _, x, y: set_at(x, y),
]


def computed(module, steps, x):
    arrays = [x[0], x[1]]
    for step, first, second in steps:
        arrays.append(
            STEPS[step](module, arrays[-1 - first % len(arrays)], arrays[second % len(arrays)])
        )
    return arrays[-1]


@given(
    st.lists(st.tuples(st.integers(0, len(STEPS) - 1), *[st.integers(0, 3)] * 2), max_size=8),
    st.integers(0, 99),
)
def test_any_arithmetic_has_numpys_value_and_its_gradient(steps, seed):
    rng = np.random.default_rng(seed)
    point, weights = rng.normal(size=(2, 2, 3)), rng.normal(size=(2, 3))
    with variables.Model({}) as model:
        result = computed(functions, steps, model.add_coordinates("x", np.zeros(point.shape)))
        variables.Potential("total", weights * variables.Deterministic("result", result))
    density = Density(model)
    value, gradient = density(point.ravel())

    def total(x):
        return (weights * computed(NUMPY, steps, x)).sum()

    stored = density.variables(point.reshape(1, 1, -1))["result"][0, 0]
    np.testing.assert_allclose(stored, computed(NUMPY, steps, point), rtol=1e-11, atol=1e-12)
    assert value == pytest.approx(total(point), rel=1e-11, abs=1e-11)
    shifts = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    differences = [(total(point + shift) - total(point - shift)) / 2e-6 for shift in shifts]
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-6)


def test_threads_share_a_density(sp):
    density = density_of(bm.Cycle(), sp)
    positions = np.random.default_rng(1).normal(size=(200, len(density.start)))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(density, positions))
    np.testing.assert_equal(found, [density(position) for position in positions])


def by_sector(**options):
    return paths.history(270, years=4, group="sector", period="year", **options)


# The released models are in test_pinned.py.
MODELS = {
    "three terms": lambda: (bm.Cycle() + bm.Segments() + bm.PathDependent(), by_sector()),
    "snapshots": lambda: (
        bm.TimeChanged() + bm.Segments() + bm.PathDependent(),
        by_sector(gap=0.5),
    ),
    "regimes": lambda: (bm.RegimeSwitching() + bm.PathDependent(), by_sector()),
    "vasicek": lambda: (bm.Vasicek(), bm.example_data()),
    "closed form": lambda: (bm.NonHomogeneous(), default_rates()),
    "integral": lambda: (bm.NonHomogeneous("integral"), default_rates()),
    "joint term structure": lambda: (bm.NonHomogeneous("integral"), default_rates(obligors=500)),
    "recoveries": lambda: (
        bm.Recovery(),
        bm.read_recoveries(loans(200), group="kind", covariates="ltv"),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_tape_and_pymc_build_the_same_model(name):
    import pytensor

    model, data = MODELS[name]()
    data = model.required_data(data)
    density, graph = density_of(model, data), model.graph(data, observed=False)
    inputs, start = graph.value_vars, graph.initial_point(0)
    ours = np.concatenate([start[value.name] for value in inputs], axis=None)
    np.testing.assert_allclose(density.start, ours, atol=1e-6)
    rng = np.random.default_rng(1)
    point = {v.name: start[v.name] + rng.normal(0, 0.3, start[v.name].shape) for v in inputs}
    position = np.concatenate([*point.values()], axis=None)

    logp, names = graph.logp(), stored_names(graph)
    outputs = [logp, *pytensor.grad(logp, inputs)]
    outputs += graph.replace_rvs_by_values([graph[name] for name in names])
    as_built = pytensor.compile.mode.Mode("py", None)
    value, *rest = pytensor.function(inputs, outputs, mode=as_built)(*point.values())
    gradient = np.concatenate(rest[: len(inputs)], axis=None)
    # PyTensor holds some constants in single precision.
    np.testing.assert_allclose(np.append(*density(position)), [value, *gradient], 1e-6, 1e-6)
    stored = density.variables(position[None, None])
    assert list(stored) == names
    for name, expected in zip(names, rest[len(inputs) :], strict=True):
        np.testing.assert_allclose(stored[name][0, 0], expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_a_fit_loads_no_pymc_and_another_scale_compiles_nothing():
    program = """
import sys, numpy as np, bayesmig as bm
from numba.core import event
bm.fit(bm.example_data(), "cycle", draws=8, tune=20)
with event.install_recorder("numba:compile") as compiled:
    bm.fit(bm.read(np.full((4, 2, 3), 50), states="A,B,D"), "cycle", draws=8, tune=20)
assert not compiled.buffer
assert not {"pymc", "pytensor", "nutpie"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)
