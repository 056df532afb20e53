import copy
import json

import networkx as nx
import numpy as np
import pytest
import safetensors.torch
import torch

import torchroles as tr
from torchroles.errors import MissingFileError, ModelFileError
from torchroles.factorization import L1, Beta
from torchroles.features import RBF, Additive, FeatureLearner, Neighborhood


class SoftCount(Additive):
    def __init__(self, sharpness=1.0):
        super().__init__()
        self.sharpness = sharpness

    def terms(self, values):
        return [torch.tanh(self.sharpness * values)]

    def combine(self, own, sums, count):
        return sums[0]


@pytest.fixture(scope="module")
def graph():
    ends = np.array(nx.powerlaw_cluster_graph(60, 2, 0.5, seed=0).edges).T
    random = np.random.default_rng(0)
    attributes = {"kind": random.choice(["x", "y"], ends.shape[1])}
    weights, wide = random.random(ends.shape[1]), random.random((60, 30))
    return tr.Graph(ends, 60, True, weights, attributes, wide)


@pytest.fixture
def saved(graph, tmp_path):
    path = tmp_path / "model.safetensors"
    tr.EdgeRoles(rank=3).fit(graph).save(path)
    return path


def rewrite(path, change):
    with safetensors.safe_open(path, "pt") as file:
        header = json.loads(file.metadata()["torchroles"])
    tensors = safetensors.torch.load(path.read_bytes())
    change(header)
    safetensors.torch.save_file(tensors, path, {"torchroles": json.dumps(header)})


@pytest.mark.parametrize(
    "model",
    [
        tr.EdgeRoles(),
        tr.NodeRoles(3, Beta(1.5), penalty=[L1(0.01)]),
        tr.EdgeRoles(features=FeatureLearner(scaling="bins", similarity="spearman")),
        tr.EdgeRoles(
            4,
            features=FeatureLearner(
                operators=[SoftCount(0.2), RBF(2.0)], neighborhoods=["in", Neighborhood("out", 2)]
            ),
        ),
    ],
    ids=["default", "penalised", "bins", "own operator"],
)
def test_a_loaded_model_is_the_saved_one(model, graph, tmp_path):
    model.fit(graph)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter *= 1.1
    model.save(tmp_path / "model.safetensors")
    loaded = tr.load(tmp_path)
    assert type(loaded) is type(model)
    assert loaded.feature_names == model.feature_names
    assert torch.equal(loaded.transform(graph), model.transform(graph))
    assert loaded.explain().equals(model.explain())
    assert loaded.pack()[0] == model.pack()[0]


def test_a_truncated_file(saved):
    whole = saved.read_bytes()
    for size in (0, 5, 200, len(whole) - 1):
        saved.write_bytes(whole[:size])
        with pytest.raises(ModelFileError, match="truncated"):
            tr.load(saved)


def test_a_newer_format(saved):
    rewrite(saved, lambda header: header.update(format=99))
    with pytest.raises(ModelFileError, match=r"format 99.*Upgrade"):
        tr.load(saved)


def test_a_file_cannot_name_other_code(saved, tmp_path):
    made = tmp_path / "made"
    call = {"component": "os.mkdir", "settings": {"path": str(made)}}
    rewrite(saved, lambda header: header["models"][0]["description"]["settings"].update(rank=call))
    with pytest.raises(ModelFileError, match="not a known component"):
        tr.load(saved)
    assert not made.exists()
    rewrite(saved, lambda header: header["models"][0].update(kind="read_graph"))
    with pytest.raises(ModelFileError, match="not a kind of model"):
        tr.load(saved)


@pytest.mark.parametrize(
    "damage",
    [
        lambda definition: definition["layers"][0][0]["parents"].append(10**6),
        lambda definition: definition["layers"].pop(),
        lambda definition: definition.pop("scaling"),
    ],
)
def test_a_damaged_description(saved, damage):
    rewrite(saved, lambda header: damage(header["models"][0]["description"]["definition"]))
    with pytest.raises(ModelFileError):
        tr.load(saved)


def test_other_files(saved, tmp_path):
    with pytest.raises(MissingFileError):
        tr.load(tmp_path / "absent")
    with pytest.raises(ModelFileError, match="no node roles"):
        tr.load(saved, "node")
    safetensors.torch.save_file({"x": torch.ones(1)}, saved)
    with pytest.raises(ModelFileError, match="no torchroles model"):
        tr.load(saved)


def test_a_state_dict_tells_neighborhoods_apart():
    graph = nx.gnm_random_graph(40, 200, seed=0, directed=True)
    model = tr.EdgeRoles(3, features=tr.FeatureLearner(neighborhoods=["in"])).fit(graph)
    other = copy.deepcopy(model)
    other.definition.layers[0].blocks[0].neighborhood = tr.features.Neighborhood("out")
    with pytest.raises(tr.errors.ModelFileError, match="other features"):
        other.load_state_dict(model.state_dict())
