"""``EdgeRoles`` and ``NodeRoles``, explanations, similarity, and the saved model."""

from torchroles.roles.model import EdgeRoles, NodeRoles, RoleModel
from torchroles.roles.storage import load

__all__ = ["EdgeRoles", "NodeRoles", "RoleModel", "load"]
