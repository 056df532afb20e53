"""Relational operators: torch modules that aggregate the values of a row's neighbours."""

from torchroles.features.operators.base import Additive, Operator, Query
from torchroles.features.operators.kernels import RBF, Polynomial, Sigmoid
from torchroles.features.operators.moments import L2Distance, Mean, Product, Sum, Variance
from torchroles.features.operators.order import L1Distance, Max, Min

__all__ = [
    "RBF",
    "Additive",
    "L1Distance",
    "L2Distance",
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
