"""Large synthetic graphs."""

import numpy as np


def chung_lu(num_edges: int, exponent: float = 3, mean_degree: float = 20, seed: int = 0):
    """An ``edge_index`` whose expected degrees follow a power law, with nodes in random order."""
    random = np.random.default_rng(seed)
    nodes = int(2 * num_edges / mean_degree)
    # Node i has weight i^(-1 / (exponent - 1)); this inverts the cumulative weight.
    ranks = nodes * random.random((2, num_edges)) ** ((exponent - 1) / (exponent - 2))
    return random.permutation(nodes)[ranks.astype(np.int64)]


def hub(num_leaves: int):
    """A star, whose centre is also a node of a small random graph, so that features vary."""
    core = chung_lu(10_000)
    leaves = core.max() + 1 + np.arange(num_leaves)
    return np.concatenate([core, np.stack([np.zeros_like(leaves), leaves])], axis=1)
