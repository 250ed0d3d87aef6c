"""Sliders for a figure, which work in a running notebook and in a web page with no kernel.

:func:`explore` shows one output in three forms, and each viewer takes the richest that it can: live
ipywidgets controls, HTML holding every frame ready drawn, or text holding every frame's numbers.
"""

from ._explore import Explorer, explore

__all__ = ["Explorer", "explore"]
