"""Families of curves whose limit is known exactly. Each function draws one member."""

from xesprit.training import noise
from xesprit.training.families import composites, continua, finite_sums, glassy, nonlinear
from xesprit.training.signals import Family

# Each family's share of the curves, on any scale.
SHARES: dict[Family, float] = {
    finite_sums.flat: 2.5,
    finite_sums.one_decay: 18,
    finite_sums.slow_decay: 1.5,
    finite_sums.finished_decay: 4,
    finite_sums.one_oscillation: 7,
    finite_sums.few_decays: 6,
    finite_sums.few_terms: 33,
    finite_sums.repeated_poles: 0.6,
    finite_sums.master_equation: 1,
    finite_sums.diffusion: 1,
    finite_sums.confined_diffusion: 1,
    finite_sums.lindblad: 3.5,
    finite_sums.spin_in_a_bath: 7,
    finite_sums.weak_coupling: 2.5,
    finite_sums.broadened_lines: 1,
    finite_sums.closed_system: 1.2,
    finite_sums.steady_cycle: 1,
    finite_sums.restless_plateau: 1,
    finite_sums.disorder_average: 6,
    continua.power_law: 2,
    continua.hyperbola: 2,
    continua.hydrodynamic: 2,
    continua.critical: 1.5,
    continua.stretched: 1.2,
    continua.gaussian: 2,
    continua.inhomogeneous: 2,
    continua.band: 3,
    continua.narrow_band: 1.5,
    continua.thermal_spectrum: 1.5,
    continua.bound_state: 5,
    continua.dressed_level: 1.5,
    continua.impurity: 2,
    continua.lines_on_a_tail: 3.5,
    continua.polaron: 0.7,
    glassy.logarithmic: 1.6,
    glassy.subdiffusion: 1.2,
    glassy.corrected_power_law: 2,
    glassy.decay_on_a_tail: 1,
    glassy.spread_of_rates: 1.8,
    nonlinear.anharmonic: 1.2,
    nonlinear.order_parameter: 1.5,
    nonlinear.rate_equation: 1.5,
    nonlinear.late_start: 3,
    nonlinear.ringdown: 0.6,
    nonlinear.chirp: 0.6,
    nonlinear.runaway: 0.8,
    composites.sum_of_two: 5,
    composites.product_of_two: 3,
    composites.function_of_one: 3,
    composites.modulated: 1.5,
    composites.plateau: 6,
    composites.at_rest: 2.5,
    composites.ripple: 1.2,
    composites.leaking_plateau: 2.5,
    composites.second_population: 3.8,
    composites.two_scales: 3,
    composites.second_stage: 2,
    composites.step: 2.5,
    composites.pulse: 0.6,
    composites.instability: 1.5,
    composites.died_out: 2,
}
# These are what experiments measure, and so are more often in loud noise.
MEASURED = (
    finite_sums.flat, finite_sums.one_decay, finite_sums.finished_decay, finite_sums.one_oscillation,
    finite_sums.few_decays, finite_sums.few_terms, continua.power_law, continua.hyperbola, nonlinear.late_start,
    composites.second_population, composites.died_out,
)  # fmt: skip
# These span decades, and so are often sampled at logarithmic times.
BROAD = finite_sums.few_decays, continua.stretched, glassy.logarithmic, glassy.spread_of_rates
# These are mostly averages over a few long trajectories, as for a Green-Kubo integral.
SAMPLED = (composites.died_out,)
# These are often a whole density matrix or dynamical map, which is fitted with shared poles.
MATRICES = finite_sums.lindblad, finite_sums.spin_in_a_bath, finite_sums.weak_coupling
# Without runs, so large a share of a family has a noise of its own. Many-body systems have the truncation error of a
# tensor network, and a decay over several decades has noise that follows it down.
OWN_NOISE: dict[Family, tuple[noise.Noise, float]] = {
    composites.two_scales: (noise.truncation, 0.6),
    composites.second_stage: (noise.truncation, 0.6),
    finite_sums.finished_decay: (noise.relative, 0.35),
}
# These are mostly fitted for their spectrum or their integral, with a known limit.
SPECTRAL = (
    finite_sums.broadened_lines, continua.band, continua.narrow_band, continua.dressed_level, continua.polaron,
    continua.thermal_spectrum, composites.modulated, composites.died_out,
)  # fmt: skip
