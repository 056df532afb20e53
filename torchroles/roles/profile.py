"""What a model records about its roles on the training graph, to explain them later."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from torchroles.features import FeatureDefinition
from torchroles.features.table import FeatureTable


class Evidence(NamedTuple):
    """A fitted model's view of its training graph, ``table.graph``."""

    definition: FeatureDefinition
    table: FeatureTable
    V: Tensor
    roles: np.ndarray  #: The strongest role of every row.
    sample: np.ndarray  #: Some rows, chosen by structure alone.
    U: Tensor  #: The role vectors of the sample.


def profile_roles(evidence: Evidence) -> dict[str, Any]:
    """The record, as JSON data."""
    return {"sizes": np.bincount(evidence.roles, minlength=evidence.V.shape[1]).tolist()}


def explain_roles(profile: dict[str, Any]) -> pd.DataFrame:
    """One row for each role."""
    sizes = np.array(profile["sizes"])
    return pd.DataFrame({"size": sizes, "share": sizes / sizes.sum()}).rename_axis("role")


def summary_text(heading: str, profile: dict[str, Any]) -> str:
    """What a model prints."""
    return f"{heading}\n{explain_roles(profile)}"


def summary_html(heading: str, profile: dict[str, Any]) -> str:
    """What a notebook shows."""
    return explain_roles(profile).to_html()
