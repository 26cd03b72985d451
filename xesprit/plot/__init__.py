"""Figures of results. Each function is also a method of ``fit.esprit.plot``, and returns a `Plot`."""

from xesprit.plot.campaign import backtest, plan
from xesprit.plot.canvas import Plot
from xesprit.plot.continuation import extrapolation
from xesprit.plot.cut_offs import convergence
from xesprit.plot.mode_curves import modes
from xesprit.plot.phases import phase_diagram
from xesprit.plot.pole_plane import poles
from xesprit.plot.spectra import spectrum

__all__ = [
    "Plot",
    "backtest",
    "convergence",
    "extrapolation",
    "modes",
    "phase_diagram",
    "plan",
    "poles",
    "spectrum",
]
