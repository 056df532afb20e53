"""What fine-tuning on some labels adds to the roles, at several weights of the task.

No label enters any feature. Default roles are fitted once. For each stratified 80/20 split they are
fine-tuned for 300 steps on the labels of the training rows alone. All models are scored alike: a
standardised logistic regression is fitted to ``transform`` of the training rows, and scored on the
others. "loss ratio" is the reconstruction error after fine-tuning over that before.
"""

import numpy as np
import pandas as pd
import torch
from sklearn.model_selection import cross_val_score, train_test_split

import torchroles as tr
from experiments.harness import Setup
from experiments.studies._scoring import airports, bitcoin, classifier, crime, spread
from experiments.studies._training import train
from torchroles.roles import RoleModel
from torchroles.training import RoleDataModule, RoleModule


def run(setup: Setup) -> dict[str, pd.DataFrame]:
    tasks = {
        "Bitcoin Alpha (AUC)": (tr.EdgeRoles, "roc_auc", *bitcoin(setup)),
        "crime (AUC)": (tr.EdgeRoles, "roc_auc", *crime(setup)),
        "USA (accuracy)": (tr.NodeRoles, "accuracy", *airports(setup, "usa")),
    }
    rows = []
    for task in list(tasks)[: setup.pick(None, 1)]:
        kind, scoring, graph, labels = tasks[task]
        model = kind(setup.pick("mdl", 4)).fit(graph)
        for weight in setup.pick([1, 3, 10], [3]):
            runs = [
                _tune(model, graph, labels, scoring, weight, split, setup.pick(300, 5))
                for split in range(setup.pick(5, 1))
            ]
            before, after, ratio = np.array(runs).T
            scores = before.mean(), after.mean(), spread(after - before), ratio.mean()
            rows.append((task, weight, *scores))
    columns = ["task", "task_weight", "unsupervised", "fine-tuned", "lift", "loss ratio"]
    return {"scores": pd.DataFrame(rows, columns=columns)}


def _tune(
    model: RoleModel,
    graph: tr.Graph,
    labels: np.ndarray,
    scoring: str,
    weight: float,
    split: int,
    steps: int,
) -> tuple[float, float, float]:
    """The held-out score before and after, and the loss ratio."""
    rows = np.arange(len(labels))
    known, held = train_test_split(rows, test_size=0.2, stratify=labels, random_state=split)
    seen = np.where(np.isin(rows, known), labels, np.nan)
    module = RoleModule(pretrained=model, level=model.level, task_weight=weight)
    tuned = train(module, RoleDataModule(graph, labels=seen, holdout=0), steps).to_model()
    X, scores, errors = model.featurize(graph), [], []
    for roles in (model, tuned):
        U = roles.transform(graph)
        parts = {"scoring": scoring, "cv": [(known, held)]}
        scores += list(cross_val_score(classifier(), U.double().numpy(), labels, **parts))
        errors.append(float(torch.dist(X, U @ roles.V.detach().T) ** 2))
    return *scores, errors[1] / errors[0]
