"""Time courses and averages of runs."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from .. import _checks
from ._style import METHOD_COLORS, TYPE_COLORS

if TYPE_CHECKING:
    from ..simulation import Ensemble


def composition(ax: Axes, t: ArrayLike, n: ArrayLike, *, window: int = 1, **style: Any) -> None:
    """Draw the fraction of each type against time, from counts or fractions of shape (len(t), 3).

    Each point is the mean of ``window`` successive records. ``style`` goes to ``ax.plot``. The
    lines are labeled for ``ax.legend()``.
    """
    times, cells = _checks.increasing_times(t), _checks.array("n", n)
    if cells.shape != (len(times), 3):
        raise ValueError(f"n must have shape ({len(times)}, 3) to match t, not {cells.shape}")
    window = _checks.whole("window", window, 1, len(times))
    records = np.column_stack([times, cells / cells.sum(axis=1, keepdims=True)])
    times, *fractions = sliding_window_view(records, window, axis=0).mean(axis=-1).T
    for x, color, name in zip(
        fractions, TYPE_COLORS, ["wild type", "type 1", "type 2"], strict=True
    ):
        ax.plot(times, x, **{"color": color, "label": name, **style})
    ax.set(xlabel="time (generations)", ylabel="fraction of cells", ylim=(-0.03, 1.03))


def mean_times(
    ax: Axes, positions: ArrayLike, ensembles: Iterable["Ensemble"], **style: Any
) -> None:
    """Draw each ensemble's mean fixation time as a marker, with a bar of one standard error.

    ``style`` goes to ``ax.errorbar``.
    """
    means, errors = np.transpose([(runs.mean_time(), runs.standard_error()) for runs in ensembles])
    defaults = {"fmt": "o", "color": METHOD_COLORS["simulation"], "elinewidth": 1, "zorder": 3}
    ax.errorbar(positions, means, errors, **{**defaults, **style})
    ax.set_ylabel("mean fixation time (generations)")
