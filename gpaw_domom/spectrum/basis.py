"""Does a spectrum reach the Rydberg states, which need diffuse functions?"""
from collections.abc import Sequence

import numpy as np
from ase.units import Ha

from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states.ground import Ground
from gpaw_domom.states.ordinals import Goal


def rydberg_onset(ground: Ground) -> float:
    """In eV.  The lowest Rydberg state lies about as high as PBE's highest level is
    deep: its binding makes up for what that level lacks of the ionization energy."""
    return float(-Ha * max(eps_n[block.occupied].max(initial=-np.inf) for block, eps_n
                           in zip(ground.orbitals, ground.eps_un, strict=True)))


def wants_diffuse(ground: Ground, goals: Sequence[Goal]) -> bool:
    """Are some of these states likely to lie above the onset?"""
    gap_x = Ha * np.sort(np.concatenate([
        (eps_n[block.f_n == 0, None] - eps_n[block.occupied]).ravel()
        for block, eps_n in zip(ground.orbitals, ground.eps_un, strict=True)]))
    highest = max(goal.below or gap_x[:goal.states][-1] + SETTINGS.above_gap_ev
                  for goal in goals)
    return highest > rydberg_onset(ground)
