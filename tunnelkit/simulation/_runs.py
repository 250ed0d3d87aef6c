"""Trajectories and ensembles by Gillespie's direct method."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._jit import jit
from ..model import Model, require_fixation, require_model
from ._results import Ensemble, Trajectory


@jit
def _run(r: Any, u1: float, u2: float, n: Any, times: Any, seen: Any, rng: Any) -> Any:
    N = n.sum()
    t, k, lost, all_one = 0.0, 0, (np.inf if n[0] else 0.0), n[1] == N
    while True:
        w0, w1, w2 = r[0] * n[0], r[1] * n[1], r[2] * n[2]
        if w0 + w1 + w2 == 0:
            w0, w1, w2 = 1.0 * n[0], 1.0 * n[1], 1.0 * n[2]
        b = ((1 - u1) * w0, u1 * w0 + (1 - u2) * w1, u2 * w1 + w2)
        total = b[0] * (N - n[0]) + b[1] * (N - n[1]) + b[2] * (N - n[2])
        later = t + rng.standard_exponential() * (w0 + w1 + w2) / total if total else np.inf
        while k < len(times) and (times[k] < later or total == 0):
            seen[k] = n
            k += 1
        if k == len(times):
            return (t if n[2] == N else np.inf), lost, n[2] == N and not all_one
        t, x, dies, born = later, rng.random() * total, 0, 0
        for i in range(3):
            for j in range(3):
                if i != j and x >= 0 and n[i] * b[j] > 0:
                    x, dies, born = x - n[i] * b[j], i, j
        n[dies] -= 1
        n[born] += 1
        all_one |= n[1] == N
        if n[0] == 0:
            lost = min(lost, t)


def trajectory(m: Model, N: int, t: Any, *, rng: Any = None, start: Any = None) -> Trajectory:
    """Simulate one population, and return its state at the times ``t``."""
    require_model(m)
    N, times = _checks.whole("N", N), _checks.increasing_times(t)
    seen = np.empty((len(times), 3), np.int64)
    n = np.array(_checks.start_counts(start, N))
    _run(m.r, m.u1, m.u2, n, times, seen, np.random.default_rng(rng))
    return Trajectory(times, seen)


def ensemble(
    m: Model,
    N: int,
    runs: int,
    *,
    rng: Any = None,
    start: Any = None,
    t_max: float = math.inf,
    threads: int | None = None,
    executor: Any = None,
) -> Ensemble:
    """Simulate independent populations until type 2 fixes or time reaches ``t_max``."""
    require_model(m)
    N, runs = _checks.whole("N", N), _checks.whole("runs", runs)
    n = _checks.start_counts(start, N)
    if t_max == math.inf:
        require_fixation(m, n)
    rng, end, seen = (
        np.random.default_rng(rng),
        np.array([t_max], float),
        np.empty((runs, 1, 3), int),
    )
    found = [_run(m.r, m.u1, m.u2, np.array(n), end, each, rng) for each in seen]
    times, lost, tunneled = map(np.array, zip(*found, strict=True))
    return Ensemble(times, tunneled, seen[:, 0], lost, float(t_max))
