"""WKB theory in two dimensions: escape from the state that holds all three types.

It holds in Regions II and III. The coordinates are :math:`(x_0, x_1)`, with :math:`p_2 = 0`.
"""

from ._hamiltonian import (
    PhasePoint,
    fixed_points,
    hamilton_equations,
    hamiltonian,
    linearization,
    metastable_hessian,
)
from ._iteration import Sweeps, forward_backward
from ._landscape import Landscape, Route, landscape
from ._paths import OptimalPath, optimal_path
from ._times import (
    fit_prefactor,
    fixation_time,
    log_fixation_time,
    log_wild_type_loss_time,
    wild_type_loss_time,
)

__all__ = [
    "Landscape",
    "OptimalPath",
    "PhasePoint",
    "Route",
    "Sweeps",
    "fit_prefactor",
    "fixation_time",
    "fixed_points",
    "forward_backward",
    "hamilton_equations",
    "hamiltonian",
    "landscape",
    "linearization",
    "log_fixation_time",
    "log_wild_type_loss_time",
    "metastable_hessian",
    "optimal_path",
    "wild_type_loss_time",
]
