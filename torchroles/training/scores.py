"""How well a task head classifies."""

import pandas as pd
from torch import Tensor, nn


def task_scores(logits: Tensor, classes: Tensor) -> dict[str, float]:
    """Cross-entropy, accuracy, and the AUC of each class against the rest, averaged."""
    ranks = pd.DataFrame(logits.double().log_softmax(1).numpy()).rank().to_numpy()
    scores = {
        "task": float(nn.functional.cross_entropy(logits, classes)),
        "accuracy": float((logits.argmax(1) == classes).double().mean()),
    }
    areas = []
    for code in classes.unique().tolist():
        own = ranks[classes.numpy() == code, code]
        if others := len(ranks) - len(own):
            areas.append((own.mean() - (len(own) + 1) / 2) / others)
    return scores | ({"auc": sum(areas) / len(areas)} if areas else {})
