"""The exceptions that torchroles raises. Each message is one line that names the cause."""

__all__ = [
    "DistributedError",
    "InputError",
    "MemoryBudgetError",
    "MissingFileError",
    "ModelFileError",
    "NotFittedError",
    "OutputError",
    "TorchRolesError",
]


class TorchRolesError(Exception):
    """Base of every error that a user can mend by changing the input or a setting."""


class InputError(TorchRolesError, ValueError):
    """A graph, matrix, file or setting cannot be used as given."""


class MissingFileError(InputError, FileNotFoundError):
    """A named file does not exist."""


class ModelFileError(InputError):
    """A saved model is damaged, too new, or needs a component that is not defined."""


class OutputError(TorchRolesError, OSError):
    """A result cannot be written. What was there before is unchanged."""


class NotFittedError(TorchRolesError, RuntimeError):
    """A model was used before ``fit``."""


class MemoryBudgetError(TorchRolesError, MemoryError):
    """A job would need more memory than it may use."""


class DistributedError(TorchRolesError, RuntimeError):
    """Another process of a distributed job stopped answering."""
