"""Scalar coordinate descent for any Bregman divergence."""

from typing import Any

from torchroles.errors import InputError


class Descent:
    def __init__(self, *arguments: Any) -> None:
        raise InputError("only the Frobenius loss without a mask is available so far")
