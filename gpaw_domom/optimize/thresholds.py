"""The thresholds of the frontier search, which its several modules share."""
from dataclasses import dataclass

import numpy as np

from gpaw_domom.orbitals import EV


@dataclass(frozen=True)
class FrontierSettings:
    """Angles are in rad, and energies in Hartree."""

    # The window (window.py).  A pair is soft if its gap ε_m - ε_n lies in this range.
    # The response is mostly positive, so it cancels a negative gap, as that between a
    # hole and a higher orbital.
    soft_gaps: tuple[float, float] = (-3.0 * EV, 1.5 * EV)
    most_pairs: int = 60  # in all blocks; more would cost as much as a model call
    softest: float = 2 * EV  # least size of Λ, for the soft pairs that find no room

    # The steps (frontier.py).
    radius: float = 0.35  # the terms that are not quadratic then stay under 10%
    first_radius: float = 0.15  # it knows no response yet, and must not leave the basin
    # The path in z after which Λ belongs to other orbitals.  A minimization, which
    # cannot go astray, keeps it for twice that.
    reach: float = 0.8
    density_scale: float = 0.4  # of P against z √Λ, as for an angle with a gap of 4 eV

    # The learned response (frontier.py and elimination.py).
    memory: int = 60  # steps; more than a search takes between two full evaluations
    independent: float = 0.1  # least new share of a step; else those 10% would dominate
    # In z √Λ a bare curvature is 1.  A whole curvature or a learned response that is
    # smaller than this is not known well enough to divide by.
    faint: float = 0.1
    # Frontier orbitals that are spread over so many basis functions have a faint
    # response, and a degenerate shell has no other curvature.  They get a lower bound.
    spread: float = 15
    faint_if_spread: float = 0.02

    # Flat modes, along which a step is long and gains little.
    negligible: float = 0.8  # share of the goal's gradient that they may keep
    # The goal is per electron, but a flat mode belongs to one pair however many there
    # are.  So in the end it gets the allowance of so many; that of all hides 0.5 meV
    # in C₆₀.
    few_electrons: int = 8
    # The share of the whole gradient that leaks into the slope of a flat mode.  A
    # smaller slope is noise, and must not lead the search far along a degenerate shell.
    leak: float = 0.1
    # A search that has turned the frontier orbitals by more than two periods has found
    # a valley too flat to show its curvature.  It then goes uphill along the modes
    # that are flatter than this, which must end, and not on the ground state.
    two_periods: float = np.pi
    flat_curvature: float = 0.1 * EV
    drift: float = 0.02  # a longer step is not worth taking for a negligible slope
    # No step is worth taking for this share of it.  Along a mode that symmetry keeps
    # level, such steps would only magnify rounding, until the response is learned.
    noise: float = 0.01

    # The choice among stationary points (landscape.py).  A term that is quadratic in P
    # has a period of π/2, so they are about π/4 apart; these angles follow from that.
    newton_step: float = 0.2  # the longest of Newton's method
    newton_steps: int = 12  # twice what it takes from within a period
    newton_converged: float = 1e-3  # its last step, whose square is then the error
    near: float = 0.3  # a point within this is the nearest one
    far_from_guess: float = 0.25  # beyond it, a point nearer to the guess is looked for
    starts: tuple[float, ...] = (-0.7, -0.35, 0.35, 0.7)  # along a mode, on both sides
    searched_modes: int = 2  # the ones that lead furthest
    # The weight of the way from here against that from the guess.  It keeps the search
    # from turning back and forth between two points that are about as good.
    inertia: float = 0.3
    # A search that has chosen its solution, but gone on for more than a step, looks
    # back to the guess again, until a stationary point is as near as this.
    arrived: float = 0.05


SETTINGS = FrontierSettings()
