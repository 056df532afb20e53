"""From raw feature values to the non-negative matrix X that is factorised."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from torchroles.errors import InputError
from torchroles.features.binning import check_alpha, log_bins, log_cuts
from torchroles.runtime import Component

_MEAN_VARIANCE = 2.0  # That of the bin numbers at α = 0.5, so one error code suits both scalings.
_MARGIN = 1e-3


def signed_log(values: Tensor) -> Tensor:
    """``sign(x) log(1 + |x|)``, with slope 1 at 0."""
    if not values.requires_grad:
        return values.abs().log1p_().copysign_(values)
    sign = torch.ones_like(values).copysign(values.detach())
    return sign * torch.log1p(sign * values)


class Scaling(Component, nn.Module, ABC):
    """Maps each raw column to non-negative values. What it learns, it keeps in buffers."""

    #: Whether the results are small whole numbers, mostly 0, to be stored as sparse bytes.
    sparse: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()

    @abstractmethod
    def fit(self, values: Tensor, shares: Tensor) -> None:
        """Learn from a sample (rows, f). Column j should carry ``shares[j]`` of the variance."""

    @abstractmethod
    def forward(self, values: Tensor) -> Tensor:
        """Scale ``values`` (rows, f), keeping their dtype."""


class LogScaling(Scaling):
    """``gain * max(signed_log(x / unit) - floor, 0)`` for each column; differentiable.

    The unit is the lower quartile of a column's non-zero sizes. Without it, the step from 0 to the
    first large count would be all of the variance.

    Args:
        quantile: The share of the training rows that lie below a column's floor.
    """

    name = "log"
    unit: Tensor
    floor: Tensor
    gain: Tensor

    def __init__(self, quantile: float = 0.01) -> None:
        super().__init__()
        if not 0 <= quantile < 1:
            raise InputError(f"the floor's quantile must be from 0 to below 1, found {quantile}")
        self.quantile = quantile

    def fit(self, values: Tensor, shares: Tensor) -> None:
        ordered = np.sort(values.T.cpu().numpy()).astype(np.float64)
        sizes = np.sort(np.abs(ordered))
        quartile = np.minimum((len(values) + 3 * (sizes == 0).sum(1)) // 4, len(values) - 1)
        # Bounded below, so that no quotient overflows.
        unit = torch.from_numpy(sizes[np.arange(len(sizes)), quartile]).clamp(min=1e-6)
        logs = signed_log(torch.from_numpy(ordered).T / unit)
        floor = logs[int(self.quantile * len(logs))]
        # A column that varies mostly below the quantile would otherwise be flattened.
        flat = (logs - floor).clamp(min=0).std(0, correction=0) < logs.std(0, correction=0) / 2
        floor = logs[0].where(flat, floor)
        spread = (logs - floor).clamp(min=0).std(0, correction=0).clamp(min=1e-6)
        gain = (_MEAN_VARIANCE * len(shares) * shares.to(logs)).sqrt() / spread
        # The margin keeps the kink of max(., 0) off the many rows that tie with the floor.
        self.register_buffer("floor", (floor - _MARGIN * spread).to(values))
        self.register_buffer("unit", unit.to(values))
        self.register_buffer("gain", gain.to(values))

    def forward(self, values: Tensor) -> Tensor:
        floor, gain = self.floor.to(values), self.gain.to(values)
        logs = signed_log(values / self.unit.to(values))
        if logs.requires_grad:
            return (logs - floor).clamp(min=0) * gain
        return logs.sub_(floor).clamp_(min=0).mul_(gain)


class BinScaling(Scaling):
    """The paper's representation: logarithmic bin numbers. It has no gradient.

    Args:
        alpha: The share of the remaining values that each bin takes.
    """

    name = "bins"
    sparse = True
    cuts: Tensor

    def __init__(self, alpha: float = 0.5) -> None:
        super().__init__()
        check_alpha(alpha)
        self.alpha = alpha

    def fit(self, values: Tensor, shares: Tensor) -> None:
        cuts = log_cuts(values.T.contiguous().cpu().numpy(), self.alpha)
        self.register_buffer("cuts", torch.from_numpy(cuts))

    def forward(self, values: Tensor) -> Tensor:
        bins = log_bins(values.detach().T.cpu().numpy(), self.cuts.double().cpu().numpy())
        return torch.from_numpy(bins).T.contiguous().to(values)
