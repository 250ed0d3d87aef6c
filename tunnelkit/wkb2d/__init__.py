"""WKB theory in two dimensions: escape from the state that holds all three types.

It holds in Regions II and III. The coordinates are :math:`(x_0, x_1)`, with :math:`p_2 = 0`.
"""

from .hamiltonian import (
    PhasePoint,
    fixed_points,
    hamilton_equations,
    hamiltonian,
    linearization,
    metastable_hessian,
)

__all__ = [
    "PhasePoint",
    "fixed_points",
    "hamilton_equations",
    "hamiltonian",
    "linearization",
    "metastable_hessian",
]
