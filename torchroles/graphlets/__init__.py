"""Exact orbit counts; core, truss, clique and colouring numbers; egonet counts."""

from torchroles.graphlets.catalog import orbit_names
from torchroles.graphlets.cores import core_numbers
from torchroles.graphlets.counter import (
    GraphletCounter,
    edge_orbit_counts,
    node_counts_from_edges,
    node_orbit_counts,
)
from torchroles.graphlets.egonets import egonet_counts

__all__ = [
    "GraphletCounter",
    "core_numbers",
    "edge_orbit_counts",
    "egonet_counts",
    "node_counts_from_edges",
    "node_orbit_counts",
    "orbit_names",
]
