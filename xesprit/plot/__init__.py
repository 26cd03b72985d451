"""Figures of results. Each function is also a method of ``fit.esprit.plot``, and returns a `Plot`."""

from xesprit.plot.canvas import Plot
from xesprit.plot.continuation import extrapolation
from xesprit.plot.exponents import convergence, modes, poles
from xesprit.plot.phases import phase_diagram
from xesprit.plot.spectra import spectrum

__all__ = ["Plot", "convergence", "extrapolation", "modes", "phase_diagram", "poles", "spectrum"]
