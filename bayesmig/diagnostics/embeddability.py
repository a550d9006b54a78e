"""Whether an observed matrix is the exponential of a generator, and of only one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmig._arrays import Floats
from bayesmig._checks import listed
from bayesmig.data.reading import migrations_of
from bayesmig.data.scales.scale import Scale
from bayesmig.markov.embedding import logarithm

_NONE = "so no generator gives this matrix exactly"
_Row = tuple[str, float, bool, str]


def _named(scale: Scale, cells: Any) -> str:
    return listed(replace(scale, allowed=cells).moves, 6)


def _obstacles(matrix: Floats, scale: Scale) -> Iterator[_Row]:
    """The three of Israel, Rosenthal and Wei (2001). Each rules a generator out."""
    determinant, product = float(np.linalg.det(matrix)), float(matrix.diagonal().prod())
    good = determinant > 1e-14 * product
    text = (
        "The determinant is above zero." if good else f"The determinant is not above zero, {_NONE}."
    )
    yield "determinant", determinant, good, text
    good = determinant <= product * (1 + 1e-9)
    text = (
        "The determinant " + ("does not exceed" if good else "exceeds") + " the diagonal's product"
    )
    yield "diagonal product", product, good, f"{text}." if good else f"{text}, {_NONE}."
    zeros = replace(scale, allowed=matrix > 0).reachable & (matrix == 0)
    text = f"{_named(scale, zeros)} can be reached in steps but never happened, {_NONE}."
    yield (
        "reachable zeros",
        zeros.sum(),
        not zeros.any(),
        (text if zeros.any() else "Every move that can be reached in steps has happened."),
    )


def _rows(matrix: Floats, scale: Scale) -> Iterator[_Row]:
    obstacles = list(_obstacles(matrix, scale))
    yield from obstacles
    values, log = np.linalg.eigvals(matrix), logarithm(matrix)
    reach = float((np.abs(values - 1) ** 2).max())
    yield (
        "series",
        reach,
        reach < 1,
        "The series of the logarithm "
        + ("converges." if reach < 1 else "does not converge, though a logarithm may exist."),
    )
    negative = (
        np.zeros(matrix.shape, bool)
        if log is None
        else (log < -1e-12) & ~np.eye(len(log), dtype=bool)
    )
    valid = log is not None and not negative.any()
    text = "The logarithm is a generator, and gives this matrix exactly."
    if log is None:
        text = "It has no real logarithm, so da, wa and qog fail. Use em, or the posterior."
    elif not valid:
        text = (
            f"The logarithm is negative for {_named(scale, negative)}. Da, wa and qog adjust it; "
            "em and the posterior need no adjustment."
        )
    yield "logarithm", np.nan if log is None else negative.sum(), valid, text
    apart = np.abs(values[:, None] - values)[~np.eye(len(values), dtype=bool)].min() > 1e-8
    determinant, least = obstacles[0][1], float(matrix.diagonal().min())
    # Cuthbert (1972), and theorems 5.1 and 5.2 of Israel, Rosenthal and Wei.
    unique = least > 0.5 or (apart and (determinant > np.exp(-np.pi) or not values.imag.any()))
    yield (
        "uniqueness",
        least,
        bool(unique),
        (
            "At most one generator gives this matrix."
            if unique
            else "Several generators may give this matrix. Shorter intervals would tell them apart."
        ),
    )


def embeddability(data: Any) -> pd.DataFrame:
    """Tests of the observed matrix, all periods together: a value, whether it `holds`, and what
    follows. The value of "uniqueness" is the smallest diagonal entry.
    """
    data = migrations_of(data)
    rows = _rows(data.pooled_matrix()[0], data.scale)
    return pd.DataFrame(rows, columns=["test", "value", "holds", "meaning"]).set_index("test")
