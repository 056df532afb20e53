"""What the solver asks of an update rule."""

from abc import ABC, abstractmethod

from torch import Tensor

from torchroles.factorization.matrix import Matrix


class Updates(ABC):
    """Updates for ``X ~ U @ V.T``. ``U`` is contiguous, in the type of ``X``; ``V`` is float64.

    Every loss includes the penalties, and is summed over all processes.
    """

    X: Matrix

    @abstractmethod
    def loss(self, U: Tensor, V: Tensor) -> float:
        """The loss of these factors."""

    @abstractmethod
    def step(self, U: Tensor, V: Tensor, out: Tensor, momentum: float) -> tuple[Tensor, float]:
        """Update ``U`` into ``out``, and then ``V``. Returns the new ``V`` and the loss.

        ``out`` comes holding the ``U`` before this one; see :func:`extrapolate`.
        """

    @abstractmethod
    def refit(self, U: Tensor, V: Tensor) -> tuple[Tensor, float]:
        """Update ``V`` alone, thoroughly. Returns it and the loss."""


def extrapolate(now: Tensor, before: Tensor, momentum: float) -> None:
    """Replace ``before`` by ``max(0, now + momentum * (now − before))``."""
    if momentum:
        before.lerp_(now, 1 + momentum).clamp_(min=0)
    else:
        before.copy_(now)
