import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import (
    SESSION_START_INFO_TAG,
    parse_session_start_info_plugin_data,
)

import torchroles as tr
from torchroles.report import tensorboard
from torchroles.report.tensorboard import log_roles

LEARNER = tr.FeatureLearner(max_layers=2, max_features=24)


@pytest.fixture(scope="module")
def graph():
    karate = tr.example_graph("karate")
    ids = ["tab\there", "two\nlines", "Zoë", *(f"n{k}" for k in range(3, 34))]
    return tr.Graph(karate.edge_index, node_ids=ids, node_attr={r"$\oops{$": np.arange(34) % 5})


@pytest.fixture(scope="module")
def model(graph):
    return tr.EdgeRoles(features=LEARNER).fit(graph)


def projector(run):
    table = pd.read_csv(next(run.rglob("metadata.tsv")), sep="\t")
    return table, np.loadtxt(next(run.rglob("tensors.tsv")), ndmin=2)


def test_the_events_hold_the_model(model, graph, tmp_path):
    log_roles(tmp_path, model, graph, model.memberships(graph))
    logged = EventAccumulator(str(tmp_path / "edge"), {"histograms": 0}).Reload()

    def curve(tag):
        return {event.step: event.value for event in logged.Scalars(tag)}

    assert curve("solver/loss") == pytest.approx(dict(enumerate(model.losses)))
    bits = model.rank_table.set_index("rank")["total_bits"].to_dict()
    assert curve("description_length_by_rank/total_bits") == pytest.approx(bits)
    assert curve("features/by_layer") == dict(enumerate(model.definition.layer_sizes))
    sums = [event.histogram_value.sum for event in logged.Histograms("memberships/by_role")]
    np.testing.assert_allclose(sums, model.memberships(graph).sum(0), rtol=1e-5)
    assert logged.Images("roles/by_feature")[0].encoded_image_string.startswith(b"\x89PNG")
    content = logged.PluginTagToContent("hparams")[SESSION_START_INFO_TAG]
    settings = parse_session_start_info_plugin_data(content).hparams
    assert settings["divergence"].string_value == "frobenius"


def test_the_projector_has_the_users_ids(model, graph, tmp_path):
    nodes = tr.NodeRoles(3, features=LEARNER).fit(graph)
    for fitted in (model, nodes):
        log_roles(tmp_path, fitted, graph)
        table, vectors = projector(tmp_path / fitted.level)
        np.testing.assert_allclose(vectors, fitted.memberships(graph), atol=1e-6)
        assert table["role"].tolist() == [f"role {role}" for role in vectors.argmax(1)]
    assert table["node"].tolist()[:4] == [r"tab\there", r"two\nlines", "Zoë", "n3"]
    assert projector(tmp_path / "edge")[0]["edge"][1] == r"tab\there – Zoë"


def test_a_sample_keeps_every_role_and_its_ids(graph, tmp_path, monkeypatch):
    monkeypatch.setattr(tensorboard, "_PROJECTOR_ROWS", 12)
    model = tr.EdgeRoles(4, features=LEARNER).fit(graph)
    plain = graph.replace(node_ids=pd.RangeIndex(34))
    log_roles(tmp_path, model, plain)
    table, vectors = projector(tmp_path / "edge")
    assert len(table) <= 12
    assert table["role"].nunique() == 4
    edges = graph.edge_index.T.tolist()
    rows = [edges.index(pair) for pair in table[["source", "target"]].to_numpy().tolist()]
    np.testing.assert_allclose(vectors, model.memberships(graph)[rows], atol=1e-6)


def test_earlier_runs_stay_and_mistakes_are_named(model, graph, tmp_path):
    (tmp_path / "edge").mkdir()
    log_roles(tmp_path, model, graph)
    assert not list((tmp_path / "edge").iterdir())
    assert list((tmp_path / "edge-2").glob("events.*"))
    with pytest.raises(tr.InputError, match="memberships must have shape"):
        log_roles(tmp_path, model, graph, torch.ones(3, 2))
    (tmp_path / "file").touch()
    with pytest.raises(tr.TorchRolesError, match="cannot write TensorBoard logs"):
        log_roles(tmp_path / "file", model, graph)
