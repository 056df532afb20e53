"""Relational operators: torch modules that aggregate the values of a row's neighbours."""

from torchroles.features.operators.base import Additive, Operator, Query
from torchroles.features.operators.kernels import RBF, Polynomial, Sigmoid
from torchroles.features.operators.moments import L2, Mean, Product, Sum, Variance
from torchroles.features.operators.order import L1, Max, Min

__all__ = [
    "L1",
    "L2",
    "RBF",
    "Additive",
    "Max",
    "Mean",
    "Min",
    "Operator",
    "Polynomial",
    "Product",
    "Query",
    "Sigmoid",
    "Sum",
    "Variance",
]
