"""Turn the lists of values given to ``explore`` into sliders, or say what is wrong with them."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Slider:
    """An argument of the drawing function, its values, and the index at which it starts."""

    name: str
    values: tuple[Any, ...]
    labels: tuple[str, ...]
    start: int


def make_sliders(
    draw: Callable[..., Any], stored: Mapping[str, Any], live: Mapping[str, Any]
) -> tuple[list[Slider], list[Slider]]:
    """Return the sliders whose frames are drawn in advance, and those that need a kernel."""
    if not callable(draw):
        raise TypeError(f"draw must be a function (pass draw, not draw()), not {draw!r}")
    if not isinstance(live, Mapping):
        raise TypeError(f"live must be a dict such as {{'u2': [0.01, 0.02]}}, not {live!r}")
    if not stored:
        raise TypeError("explore needs at least one slider, such as N=[25, 50, 100]")
    if both := stored.keys() & live.keys():
        raise TypeError(f"{min(both)} is given twice, as a keyword and in live")
    signature = inspect.signature(draw)
    try:
        signature.bind_partial(**stored, **live)
        signature.bind(**stored)
    except TypeError as error:
        raise TypeError(
            f"the sliders do not fit draw{signature}: {error}. Each slider names an argument, "
            "and every other argument, live ones included, needs a default"
        ) from None
    defaults = {name: parameter.default for name, parameter in signature.parameters.items()}
    return (
        [_slider(name, given, defaults.get(name), live=False) for name, given in stored.items()],
        [_slider(name, given, defaults.get(name), live=True) for name, given in live.items()],
    )


def _slider(name: str, given: Any, default: Any, *, live: bool) -> Slider:
    if isinstance(given, str | Mapping | set | frozenset) or not np.iterable(given):
        raise TypeError(f"{name} must be a list of the slider's values, not {given!r}")
    values = tuple(v.item() if isinstance(v, np.generic) else v for v in given)
    if len(values) < 2:
        raise ValueError(f"{name} must list at least two values, not {len(values)}")
    start = next((i for i, value in enumerate(values) if _same(value, default)), None)
    if start is None and live:
        raise ValueError(f"the live slider {name} must list draw's default for it, {default!r}")
    return Slider(name, values, _labels(name, values), start or 0)


def _same(value: Any, default: Any) -> bool:
    if isinstance(value, float) and isinstance(default, float | int):
        return math.isclose(value, default)  # np.linspace misses round numbers by a few ulps
    return bool(np.array_equal(value, default))


def _labels(name: str, values: Iterable[Any]) -> tuple[str, ...]:
    """Write the values with few digits, but enough to tell them apart."""
    for digits in (4, 6, 9, 12):
        labels = tuple(
            f"{v:.{digits}g}" if isinstance(v, float) else getattr(v, "__name__", str(v))
            for v in values
        )
        if len(set(labels)) == len(labels):
            return labels
    raise ValueError(f"{name} must not list a value twice: {', '.join(labels)}")
