"""Diagrams of the model itself: its routes, its fitness landscape and the plane of fitnesses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.patheffects import withStroke

from .. import _checks
from ..model import Model, require_model
from ._style import METHOD_COLORS, REGION_COLORS, TYPE_COLORS

_INK = METHOD_COLORS["exact"]


def routes(ax: Axes) -> None:
    """Sketch the sequential and the tunneling route from all-0 to all-2."""
    centers = [(0.0, 0.0), (1.0, 0.0), (2.0, 0.0)]
    discs = [Circle(xy, 0.25, color=color) for xy, color in zip(centers, TYPE_COLORS, strict=True)]
    for i, disc in enumerate(discs):
        ax.add_patch(disc)
        ink = _INK if i == 1 else "white"
        ax.text(*centers[i], f"all-{i}", ha="center", va="center", color=ink, fontweight="bold")
    for i, j, bend in [(0, 1, 0), (1, 2, 0), (0, 2, -0.6)]:
        arrow = FancyArrowPatch(
            centers[i],
            centers[j],
            patchA=discs[i],
            patchB=discs[j],
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=14,
            color=_INK,
        )
        ax.add_patch(arrow)
    ax.text(1, 0.67, "tunneling route", ha="center")
    ax.text(1, -0.45, "sequential route", ha="center")
    ax.set(xlim=(-0.3, 2.3), ylim=(-0.55, 0.85), aspect="equal")
    ax.set_axis_off()


def fitness_landscape(ax: Axes, m: Model) -> None:
    """Draw the fitnesses :math:`r_0, r_1, r_2` against the number of mutations."""
    require_model(m)
    ax.plot(range(3), m.r, color=METHOD_COLORS["deterministic"], zorder=1)
    ax.scatter(range(3), m.r, color=TYPE_COLORS, s=55, zorder=2)
    ax.set(xticks=range(3), xlabel="cell type", ylabel="fitness")
    ax.margins(0.2)


def phase_diagram(
    ax: Axes,
    u1: float,
    u2: float,
    *,
    limits: tuple[float, float] = (0.8, 1.2),
    filled: bool = True,
) -> None:
    """Cut the :math:`(r_1, r_2)` plane, with :math:`r_0 = 1`, into Regions I to V.

    The borders are where two of :math:`a_0, a_1, a_2` are equal. Both axes span ``limits``.
    With ``filled=False`` only borders and names are drawn, to lie over a map.
    """
    u1, u2 = _checks.number("u1", u1, high=1), _checks.number("u2", u2, high=1)
    low, high = _checks.array("limits", limits)
    if not (low < 1 - u1 < high and 1 - u1 < (1 - u2) * high):
        raise ValueError(
            "limits must enclose the point where the regions meet, "
            "r1 = (1 - u1) / (1 - u2) and r2 = 1 - u1"
        )
    r1, r2 = center = ((1 - u1) / (1 - u2), 1 - u1)
    bottom, left, top = (r1, low), (low, r2), (r1, high)
    lower_slant, upper_slant = (low / (1 - u2), low), (high, (1 - u2) * high)
    outlines = {
        "I": [center, bottom, (high, low), upper_slant],
        "II": [center, lower_slant, bottom],
        "III": [center, left, (low, (low + r2) / 2), (low, low), lower_slant],
        "IV": [center, top, (low, high), left],
        "V": [center, upper_slant, (high, high), ((r1 + high) / 2, high), top],
    }
    for name, corners in outlines.items():
        if filled:
            ax.fill(*np.transpose(corners), color=REGION_COLORS[name], linewidth=0, zorder=0)
        across, up = 0.85 * np.mean(corners[1:], axis=0) + 0.15 * np.array(center)
        text = ax.text(across, up, name, ha="center", va="center", color=_INK, fontweight="bold")
        if not filled:  # the map underneath may be dark
            text.set_path_effects([withStroke(linewidth=2, foreground="white")])
    for end in (bottom, left, top, lower_slant, upper_slant):
        ax.plot(*np.transpose([center, end]), color=_INK, linewidth=0.9)
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel="type-1 fitness $r_1$", ylabel="type-2 fitness $r_2$")
