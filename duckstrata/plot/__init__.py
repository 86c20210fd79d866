"""Figures from the results of duckstrata's functions. Needs the ``plot`` extra.

Each function takes a query's result: a DuckDB relation or executed cursor, an Arrow table, a pandas or polars frame,
or a list of dicts. Columns that the SQL function does not return, such as its ``by`` columns, name the groups. Each
draws on ``ax``, or on a new figure, and returns the axes.
"""

from duckstrata.plot._classes import classes, thresholds
from duckstrata.plot._curves import growth_incidence, inequality_curves, lorenz, tip
from duckstrata.plot._deciles import deciles
from duckstrata.plot._estimates import estimates
from duckstrata.plot._explanations import explanation, slopes
from duckstrata.plot._parts import decomposition, reranking

__all__ = [
    "classes",
    "deciles",
    "decomposition",
    "estimates",
    "explanation",
    "growth_incidence",
    "inequality_curves",
    "lorenz",
    "reranking",
    "slopes",
    "thresholds",
    "tip",
]
