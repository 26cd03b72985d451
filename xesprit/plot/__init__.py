"""Figures of results. Each function is also a method of ``fit.esprit.plot``, and returns a `Plot`."""

from xesprit.plot._canvas import Plot
from xesprit.plot._convergence import convergence
from xesprit.plot._extrapolation import extrapolation
from xesprit.plot._phase_diagram import phase_diagram
from xesprit.plot._poles import poles
from xesprit.plot._spectrum import spectrum

__all__ = ["Plot", "convergence", "extrapolation", "phase_diagram", "poles", "spectrum"]
