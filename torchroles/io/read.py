"""Graph files in."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from torchroles.errors import MissingFileError
from torchroles.graph import Graph, from_edge_table


def read_graph(path: str | os.PathLike[str], directed: bool | None = None, **options: Any) -> Graph:
    """Read a delimited edge list or a Matrix Market file."""
    path = Path(path)
    if not path.is_file():
        raise MissingFileError(f"{path} does not exist")
    with path.open() as file:
        skip, first = next((i, x) for i, x in enumerate(file) if x.strip() and x[0] not in "#%")
    matrix = path.suffix == ".mtx"
    table = pd.read_csv(
        path,
        sep="," if "," in first else r"\s+",
        skiprows=skip + matrix,
        header=None if first[0].isdigit() else 0,
    )
    if matrix:
        ids = pd.RangeIndex(1, int(first.split()[0]) + 1)
        return Graph(table[[0, 1]].to_numpy().T - 1, directed=bool(directed), node_ids=ids)
    known = ("source", "target", "weight", "edge_attr")
    return from_edge_table(table, bool(directed), **{k: options[k] for k in known if k in options})
