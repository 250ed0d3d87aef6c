"""Exact stochastic simulation of the Moran process: single trajectories and ensembles."""

from ._results import Ensemble, Trajectory
from ._runs import ensemble, trajectory

__all__ = ["Ensemble", "Trajectory", "ensemble", "trajectory"]
