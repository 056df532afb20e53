"""What fine-tuning on the signs of some ratings adds to the roles of Bitcoin Alpha.

The graph is read as directed, without its ratings, so no sign enters any feature. Default roles are
fitted once. For each stratified 80/20 split they are fine-tuned for 300 steps on the signs of the
training edges alone: with the module's defaults, and with ten times the weight on the task. All
models are scored alike: a standardised logistic regression is fitted to ``transform`` of the
training edges, and its AUC is taken on the others. "features" is the same for X itself, and "loss
ratio" is the reconstruction error after fine-tuning over that before.
"""

import numpy as np
import pandas as pd
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import torchroles as tr
from experiments.harness import Setup
from experiments.studies._training import train
from torchroles.training import RoleDataModule, RoleModule


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    rated = setup.graph("soc-sign-bitcoinalpha.csv", directed=True, edge_attr=3)
    rows = slice(setup.pick(None, 3000))
    graph = tr.Graph(rated.edge_index[:, rows], directed=True)
    negative = rated.edge_attr[rows, 0].numpy() < 0
    model = tr.EdgeRoles(setup.pick("mdl", 4)).fit(graph)
    X, U, results = model.featurize(graph), model.transform(graph), []
    for split in range(setup.pick(5, 1)):
        known, held = train_test_split(
            np.arange(len(negative)), test_size=0.2, stratify=negative, random_state=split
        )
        labels = np.full(len(negative), np.nan)
        labels[known] = negative[known]
        data = RoleDataModule(graph, labels=labels, holdout=0)
        before, features = (_auc(values, negative, known, held) for values in (U, X))
        for weight in setup.pick([1, 10], [1]):
            module = RoleModule(pretrained=model, task_weight=weight)
            tuned = train(module, data, setup.pick(300, 5)).to_model()
            after = _auc(tuned_U := tuned.transform(graph), negative, known, held)
            results.append(
                {
                    "task weight": weight,
                    "split": split,
                    "roles": model.num_roles,
                    "unsupervised": before,
                    "fine-tuned": after,
                    "features": features,
                    "lift": after - before,
                    "loss ratio": _error(X, tuned_U, tuned) / _error(X, U, model),
                }
            )
    splits = pd.DataFrame(results).sort_values(["task weight", "split"])
    means = splits.drop(columns="split").groupby("task weight", as_index=False).mean()
    return {"auc": means, "splits": splits}


def _auc(values: torch.Tensor, y: np.ndarray, known: np.ndarray, held: np.ndarray) -> float:
    classifier = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    classifier.fit(values.numpy()[known], y[known])
    return float(roc_auc_score(y[held], classifier.decision_function(values.numpy()[held])))


def _error(X: torch.Tensor, U: torch.Tensor, model: tr.EdgeRoles) -> float:
    return float((X - U @ model.V.detach().T).square().sum())
