"""Regions IV and V, where the double mutant wins: the wait for a lineage that succeeds.

`fixation_time` is the one to use. `sequential_time` and `tunneling_time` are the closed forms
that it joins, each good in its own range of population sizes.
"""

from ._formulas import (
    log_sequential_time,
    log_takeover_probability,
    log_tunneling_time,
    sequential_time,
    success_probability,
    takeover_probability,
    tunneling_time,
)
from ._waiting import (
    first_double_mutant_time,
    fixation_time,
    log_first_double_mutant_time,
    log_fixation_time,
)

__all__ = [
    "first_double_mutant_time",
    "fixation_time",
    "log_first_double_mutant_time",
    "log_fixation_time",
    "log_sequential_time",
    "log_takeover_probability",
    "log_tunneling_time",
    "sequential_time",
    "success_probability",
    "takeover_probability",
    "tunneling_time",
]
