"""The parts of the models' graphs.

They are written on `pm` and `pt`, which are PyMC and `pytensor.tensor`; or, while a model is being
recorded for the sampler, their counterparts in `tape/`. So a fit does not load PyMC, which is slow.
"""

import contextvars
import functools
import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

_ON_TAPE = contextvars.ContextVar("on_tape", default=False)


def is_on_tape() -> bool:
    return _ON_TAPE.get()


@contextmanager
def on_tape(wanted: bool = True) -> Iterator[None]:
    token = _ON_TAPE.set(wanted)
    try:
        yield
    finally:
        _ON_TAPE.reset(token)


@functools.cache
def _imported(name: str) -> ModuleType:
    with warnings.catch_warnings():
        # ArviZ 0.23, which PyMC 5 imports, announces its successor.
        warnings.simplefilter("ignore", FutureWarning)
        return importlib.import_module(name)


class _Library:
    def __init__(self, usual: str, for_tape: str) -> None:
        self._names = usual, for_tape

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            # Tools that inspect a module's globals must not set off the import.
            raise AttributeError(name)
        return getattr(_imported(self._names[is_on_tape()]), name)


pm: Any = _Library("pymc", "bayesmig.models.tape.variables")
pt: Any = _Library("pytensor.tensor", "bayesmig.models.tape.functions")
