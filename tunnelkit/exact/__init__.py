"""Exact answers from the master equation, with no sampling error and no large-N approximation.

States are eliminated without subtraction, so long times and tiny probabilities keep their digits.
Arrays over states have shape (N + 1, N + 1), are indexed [n0, n1], and are 0 where n0 + n1 > N.
"""

from ._absorption import (
    fixation_time,
    fixation_times,
    log_fixation_time,
    log_fixation_times,
    log_tunneling_probability,
    log_wild_type_loss_time,
    tunneling_probability,
    wild_type_loss_time,
)
from ._edge import edge_fixation_time, log_edge_fixation_time
from ._evolution import distribution, fixation_probability
from ._quasi_stationary import QuasiStationary, edge_quasi_stationary, quasi_stationary

__all__ = [
    "QuasiStationary",
    "distribution",
    "edge_fixation_time",
    "edge_quasi_stationary",
    "fixation_probability",
    "fixation_time",
    "fixation_times",
    "log_edge_fixation_time",
    "log_fixation_time",
    "log_fixation_times",
    "log_tunneling_probability",
    "log_wild_type_loss_time",
    "quasi_stationary",
    "tunneling_probability",
    "wild_type_loss_time",
]
