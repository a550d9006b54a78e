"""A chain that warm-up throws to a tiny sd of latent effects finds its way back."""

import numpy as np
import pytest

from bayesmig.models.tensors.compiling import _guesses, compile_graph
from tests.diagnostics.test_calibration import RECOVERIES, STRUCTURED
from tests.support import MODELS, uneven_counts

CASES = {
    "recoveries": (*RECOVERIES["every term"][:2], 120),
    "segments": (*STRUCTURED["segments"][:2], 1),
    "cycle": (MODELS["cycle"], lambda size: uneven_counts(8, size), 150),
    "regimes": (MODELS["regimes"], lambda size: uneven_counts(8, size), 150),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_only_the_jacobian_pulls_on_a_tiny_sd(name):
    model, design, size = CASES[name]
    data = design(size)
    model = model.with_defaults(data)
    graph = model.graph(data, observed=False)
    compiled, point = compile_graph(graph, model.structure(data)), graph.initial_point()
    fixed = (v.name for v in graph.value_vars if v not in _guesses(graph))
    names = [name for name in fixed for _ in range(point[name].size)]
    sds = [n for n, name in enumerate(names) if "_sd_" in name or name.startswith(("vol", "spr"))]
    assert sds
    rng = np.random.default_rng(1)
    for place in sds:
        for far in (-35, -40, -80):
            position = compiled.start + rng.uniform(-1, 1, len(compiled.start))
            position[place] = far
            assert compiled.density(position)[1][place] == pytest.approx(1, abs=1e-4), names[place]
