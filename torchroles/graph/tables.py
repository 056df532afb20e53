"""From a table with one edge in each row to a :class:`Graph`."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from torchroles.errors import InputError
from torchroles.graph.graph import Graph

logger = logging.getLogger(__name__)

_ALIASES = {
    "source": ("source", "src", "from"),
    "target": ("target", "dst", "to"),
    "weight": ("weight",),
}


def from_edge_table(
    table: pd.DataFrame,
    directed: bool = False,
    *,
    source: str | None = None,
    target: str | None = None,
    weight: str | None = None,
    edge_attr: Sequence[str] = (),
) -> Graph:
    """The graph whose edges are the rows of ``table``, with nodes in order of first appearance."""
    names = {str(name).lower(): name for name in table.columns}
    chosen: dict[str, Any] = {"source": source, "target": target, "weight": weight}
    for purpose, name in chosen.items():
        if name is None:
            chosen[purpose] = next((names[a] for a in _ALIASES[purpose] if a in names), None)
        elif name not in table:
            raise InputError(f"there is no column {name!r}")
    if chosen["source"] is None or chosen["target"] is None:
        chosen["source"], chosen["target"] = table.columns[:2]
    codes, ids = pd.factorize(table[[chosen["source"], chosen["target"]]].to_numpy().ravel())
    return Graph(
        np.reshape(codes, (-1, 2)).T,
        directed=directed,
        edge_weight=None if chosen["weight"] is None else table[chosen["weight"]],
        edge_attr=table[list(edge_attr)],
        node_ids=ids,
    )
