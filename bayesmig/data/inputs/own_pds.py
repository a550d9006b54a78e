"""A bank's own one-year PDs, by grade."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmig.data.io import fields
from bayesmig.data.io.options import Options
from bayesmig.data.io.sources import open_table
from bayesmig.data.scale import Scale
from bayesmig.errors import InputError

_PD = {"pd", "pdpct", "pdpercent", "ownpd", "probabilityofdefault"}


def read_own_pds(source: Any, scale: Scale) -> pd.Series:
    """From a dictionary, or a table with the columns rating and pd. It may leave grades out."""
    if hasattr(source, "items") and not hasattr(source, "columns"):
        source = pd.DataFrame(list(source.items()), columns=["rating", "pd"])
    table = open_table(source, Options())
    column = table.usual(None, _PD)
    if column is None or len(table.columns) < 2:
        raise InputError(
            f"{table.name} must have the columns rating and pd. It has: {table.headings}."
        )
    rating = fields.rating_column(table.without([column]))
    places = fields.ratings_of(table, rating, scale.grades)
    fields.refuse_rows(
        table, rating, np.bincount(places)[places] > 1, "a rating comes twice", "Keep one."
    )
    pds = fields.rates_of(table, column)
    cause = "a PD is missing, or not above 0 and below 100%"
    fields.refuse_rows(table, column, ~((pds > 0) & (pds < 1)), cause, "Correct them.")
    order = np.argsort(places)
    return pd.Series(pds[order], np.array(scale.grades, object)[places[order]])
