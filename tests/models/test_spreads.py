"""A chain that warm-up throws to a tiny sd of latent effects finds its way back."""

import math

import numpy as np
import pytest

from bayesmig.models.tensors.densities import density_of
from tests.diagnostics.test_calibration import RECOVERIES, STRUCTURED
from tests.support import MODELS, uneven_counts

CASES = {
    "recoveries": (*RECOVERIES["every term"][:2], 120),
    "segments": (*STRUCTURED["segments"][:2], 1),
    "cycle": (MODELS["cycle"], lambda size: uneven_counts(8, size), 150),
    "regimes": (MODELS["regimes"], lambda size: uneven_counts(8, size), 150),
}


@pytest.mark.parametrize("name", CASES)
def test_only_the_jacobian_pulls_on_a_tiny_sd(name):
    model, design, size = CASES[name]
    data = design(size)
    model = model.with_defaults(data)
    density = density_of(model, data)
    names = [name for name, shape in density.shapes.items() for _ in range(math.prod(shape))]
    sds = [
        n for n, name in enumerate(names) if name.endswith("_sd") or name.startswith(("vol", "spr"))
    ]
    assert sds
    rng = np.random.default_rng(1)
    for place in sds:
        for far in (-35, -40, -80):
            position = density.start + rng.uniform(-1, 1, len(density.start))
            position[place] = far
            assert density(position)[1][place] == pytest.approx(1, abs=1e-4), names[place]
