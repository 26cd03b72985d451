"""``Dataset.esprit.plot``."""

from xesprit.accessors import Accessor, forward
from xesprit.plot import backtest, convergence, extrapolation, modes, phase_diagram, plan, poles, spectrum


class PlotAccessor(Accessor):
    """Draw a result."""

    phase_diagram = forward(phase_diagram)
    extrapolation = forward(extrapolation)
    modes = forward(modes)
    poles = forward(poles)
    spectrum = forward(spectrum)
    convergence = forward(convergence)
    plan = forward(plan)
    backtest = forward(backtest)
