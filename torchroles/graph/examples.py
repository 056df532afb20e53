"""Small real graphs that NetworkX ships, for a first run that needs no download."""

from torchroles.errors import InputError
from torchroles.graph.convert import from_networkx
from torchroles.graph.graph import Graph

#: The NetworkX function that builds each example.
EXAMPLES = {
    "les-miserables": "les_miserables_graph",
    "karate": "karate_club_graph",
    "florentine": "florentine_families_graph",
    "southern-women": "davis_southern_women_graph",
}


def example_graph(name: str = "les-miserables") -> Graph:
    """One of :data:`EXAMPLES`."""
    import networkx as nx

    key = name.lower().replace("_", "-")
    if key not in EXAMPLES:
        raise InputError(f"unknown example {name!r}. Choose one of {', '.join(EXAMPLES)}.")
    return from_networkx(getattr(nx, EXAMPLES[key])())
