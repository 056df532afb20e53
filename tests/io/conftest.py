import pytest

import torchroles as tr


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(content, name="edges.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """The graph in a file of the given content."""
    return lambda content, name="edges.txt", **options: tr.read_graph(
        save(content, name), **options
    )


@pytest.fixture
def listed():
    """A graph's edges as tuples of ids, with the weight if it has any."""

    def listed(graph):
        columns = [graph.node_ids[end].tolist() for end in graph.edge_index.numpy()]
        if graph.edge_weight is not None:
            columns.append(graph.edge_weight.tolist())
        return list(zip(*columns, strict=True))

    return listed
