import copy

import pytest
import torch
from torch.testing import assert_close
from torch_geometric.data import Batch
from torch_geometric.nn import GINEConv

import torchroles as tr
from torchroles.transforms import RoleEncoder


@pytest.mark.parametrize("level", ["edge", "node"])
def test_it_starts_as_a_linear_map_of_each_graphs_roles(models, mixed, level):
    encoder = RoleEncoder(models[level], 5)
    roles = torch.cat([models[level].transform(data) for data in mixed])
    assert_close(encoder(Batch.from_data_list(mixed)), encoder.linear(roles))
    assert "\n" not in repr(encoder)


def test_roles_learn_through_a_convolution(models, graphs, tmp_path):
    torch.manual_seed(0)
    model, batch = models["edge"], Batch.from_data_list(graphs)
    given = model.V.detach().clone()
    encoder, conv = RoleEncoder(model, 2), GINEConv(torch.nn.Linear(2, 1))
    target = tr.node_orbit_counts(batch)[:, 3:4].float()
    # Only the roles may move, so a lower loss is their doing.
    optimizer, losses = torch.optim.Adam(encoder.roles.parameters(), lr=0.02), []
    for _ in range(30):
        optimizer.zero_grad()
        edge_attr = (encoder(batch) + encoder(batch)) / 2  # As in a Siamese network.
        loss = (conv(batch.x.float(), batch.edge_index, edge_attr) - target).square().mean()
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < 0.8 * losses[0]
    assert_close(model.V.detach(), given)
    assert model.V.grad is None

    trained = encoder.to_model(graphs)
    assert trained.V.min() >= 0
    trained.save(tmp_path / "model.safetensors")
    restored = RoleEncoder(model, 2)
    restored.load_state_dict(encoder.state_dict())
    assert_close(restored(batch), encoder(batch))
    X = model.featurize(batch)
    approximation = encoder.roles.transform(batch) @ encoder.roles.V.T
    assert_close(trained.transform(batch) @ trained.V.T, approximation, atol=1e-3 * X.max(), rtol=0)
    encoder.reset_parameters()
    assert_close(encoder.roles.V.detach(), given)


def test_a_frozen_encoder_and_double_precision(models, graphs):
    encoder = RoleEncoder(models["edge"], 3)
    double = copy.deepcopy(encoder).double()
    double.roles.requires_grad_(False)
    output = double(graphs[0])
    output.sum().backward()
    assert double.roles.V.grad is None
    assert double.linear.weight.grad.any()
    assert_close(output.float(), encoder(graphs[0]), atol=1e-4, rtol=1e-4)


def test_bad_settings(models):
    with pytest.raises(tr.InputError, match="out_channels"):
        RoleEncoder(models["edge"], 0)
    with pytest.raises(tr.NotFittedError):
        RoleEncoder(tr.NodeRoles(), 4)
