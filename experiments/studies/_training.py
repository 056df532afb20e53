"""A silent Lightning fit."""

import logging
import warnings

from lightning import Trainer

from torchroles.training import MatrixDataModule, RoleDataModule, RoleModule


def train(module: RoleModule, data: RoleDataModule | MatrixDataModule, steps: int) -> RoleModule:
    """Fit ``module`` on the CPU for that many ``steps``, and write nothing."""
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        Trainer(
            accelerator="cpu",
            max_steps=steps,
            limit_val_batches=0,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        ).fit(module, data)
    return module
