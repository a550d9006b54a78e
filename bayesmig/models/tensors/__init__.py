"""The parts of the PyMC graphs. PyMC is slow to load, so these are imported only at need."""

import warnings

with warnings.catch_warnings():
    # ArviZ 0.23, which PyMC 5 imports, announces its successor.
    warnings.simplefilter("ignore", FutureWarning)
    import pymc

__all__ = ["pymc"]
