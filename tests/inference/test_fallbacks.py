"""Each private part of a library is broken in turn, and the public route gives the same model."""

import importlib.util
import tomllib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib import metadata
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from packaging.requirements import Requirement
from scipy import stats

import bayesmig as bm
from bayesmig.inference import nuts
from bayesmig.inference.results.result import Run
from bayesmig.markov import jit
from bayesmig.models.tensors import pymc as pm
from bayesmig.models.tensors.compiling import compile_graph
from bayesmig.models.tensors.ops import KernelOp
from bayesmig.models.tensors.private_api import register_for_numba
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link to a BLAS")


def normal_graph(centre):
    with pm.Model(coords={"side": ["left", "right"]}) as graph:
        mean = pm.Normal("mean", pm.Data("centre", centre), pm.Data("sd", 2.0), dims="side")
        pm.Deterministic("twice", 2 * mean, dims="side")
    return graph


@dataclass(frozen=True)
class Normal(bm.Homogeneous):
    """Its data are the centre of its prior. It compiles in seconds."""

    def graph(self, data, *, observed):
        return normal_graph(data)

    def structure(self, data):
        return "normal"

    def finish(self, draws, data, rng=None):
        return draws


def assert_right_densities(structure):
    """On threads at once, with two sets of data that share the compiled code."""
    centres = np.array([[1.0, -1.0], [5.0, 3.0]])
    compiled = [compile_graph(normal_graph(centre), structure) for centre in centres]
    positions = np.random.default_rng(1).normal(size=(400, 2))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda n: compiled[n % 2].density(positions[n]), range(400)))
    values, gradients = zip(*found, strict=True)
    means = np.tile(centres, (200, 1))
    np.testing.assert_allclose(values, stats.norm.logpdf(positions, means, 2).sum(axis=1))
    np.testing.assert_allclose(gradients, (means - positions) / 4)
    np.testing.assert_array_equal(compiled[0].variables(positions[0])[1], 2 * positions[0])


def test_the_installed_libraries_need_no_fallback():
    # Its warning would be an error here.
    assert_right_densities(object())


def without_options(jit_fn):
    return SimpleNamespace(jit_fn=lambda *arguments: jit_fn(*arguments))


def with_other_arguments(jit_fn):
    def call(position, *shared):
        return jit_fn(position + 1, *shared)

    call.targetoptions = {}
    return SimpleNamespace(jit_fn=call)


@pytest.mark.parametrize("changed", [lambda _: object(), without_options, with_other_arguments])
def test_without_pytensors_jit_function(monkeypatch, changed):
    compile_function = pm.pytensorf.compile

    class Function:
        """The public function, with another `vm` on show."""

        def __init__(self, *arguments, **options):
            self.public = compile_function(*arguments, **options)
            self.vm = changed(self.public.vm.jit_fn)
            self.get_shared = self.public.get_shared

        def __call__(self, position):
            return self.public(position)

    monkeypatch.setattr(pm.pytensorf, "compile", Function)
    with pytest.warns(RuntimeWarning, match=r"vm\.jit_fn.* of pytensor .* slower"):
        assert_right_densities(object())


def test_without_pymcs_rewrites(monkeypatch):
    monkeypatch.delattr(pm.pytensorf, "rewrite_pregrad")
    with pytest.warns(RuntimeWarning, match="rewrite_pregrad of pymc .* slower"):
        assert_right_densities(object())


def test_without_pytensors_cache_of_ops(monkeypatch):
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph.op import Op

    class Doubled(Op):
        __props__ = ()
        parameters = 1
        make_node = KernelOp.make_node

        @staticmethod
        def call(values):
            return 2 * values

        def shapes(self, shape):
            return [shape]

        def perform(self, *_):
            pytest.fail("The Op was not compiled.")

    monkeypatch.delattr("pytensor.link.numba.dispatch.basic.register_funcify_default_op_cache_key")
    with pytest.warns(RuntimeWarning, match="cache of compiled Ops .* slower"):
        register_for_numba(Doubled, 1)
    values = pt.vector()
    assert list(pytensor.function([values], Doubled()(values), mode="NUMBA")([1, 3])) == [2, 6]


def sampled(model):
    run = Run("nuts", seed=1, tune=200, versions={})
    return nuts.sample(np.array([1.0, -3.0]), model, run, draws=500, chains=2, progress=False)


def test_without_nutpies_model_of_python_functions(monkeypatch):
    usual = sampled(Normal())
    monkeypatch.delattr("nutpie.compiled_pyfunc.from_pyfunc")
    with pytest.warns(RuntimeWarning, match="from_pyfunc of nutpie .* slower"):
        tree = sampled(Normal())
    for group in ("posterior", "sample_stats"):
        assert list(tree[group].data_vars) == list(usual[group].data_vars)
        assert tree[group].coords.equals(usual[group].coords)
    table = bm.summary(tree["posterior"]["twice"])
    assert ((table["mean"] - [2, -6]).abs() < 4 * table["mcse"]).all()


def test_classes_of_one_name_do_not_share_compiled_code():
    def shifted(by):
        class Shifted(Normal):
            def graph(self, data, *, observed):
                with pm.Model() as graph:
                    pm.Normal("mean", float(by))
                return graph

        return Shifted()

    for by in (0, 50):
        row = bm.summary(sampled(shifted(by))["posterior"]["mean"]).iloc[0]
        assert abs(row["mean"] - by) < 4 * row["mcse"]


@pytest.mark.parametrize("option", ["_nrt", "no_cfunc_wrapper"])
def test_without_numbas_private_options(monkeypatch, option):
    (owner,) = (base for base in numba.core.cpu.CPUTargetOptions.__mro__ if option in vars(base))
    # Numba compiles parts of itself, with these options, when it is first used.
    numba.njit(lambda: 0)()
    monkeypatch.delattr(owner, option)
    with pytest.raises(KeyError, match="Unrecognized options"):
        numba.njit(**{option: False})(lambda: 0)()
    spec = importlib.util.spec_from_file_location("second_jit", jit.__file__)
    second = importlib.util.module_from_spec(spec)
    with pytest.warns(RuntimeWarning, match=f"option {option} of numba .* slower"):
        spec.loader.exec_module(second)
    njit = numba.njit
    monkeypatch.setattr(numba, "njit", lambda **options: njit(**options | {"cache": False}))
    for decorator in (second.kernel, second.leaf, second.inlined):
        assert decorator(lambda x: 2 * x)(4) == 8


def test_libraries_with_private_parts_are_bounded_and_these_versions_are_within():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    bounds = {own.name: own.specifier for own in map(Requirement, project["dependencies"])}
    for name in ("pymc", "pytensor", "nutpie", "numba", "llvmlite", "arviz"):
        assert metadata.version(name) in bounds[name]
        assert "999" not in bounds[name]
