"""Graph files in, result tables out."""

from torchroles.io.atomic import atomic_file, staged_directory
from torchroles.io.read import read_graph

__all__ = ["atomic_file", "read_graph", "staged_directory"]
