"""The energy that removes an electron, above which no state is bound.

It is the difference of two self-consistent energies on the model, and so that of the
semilocal functional, also under a hybrid or the self-interaction correction.
"""
import numpy as np

from gpaw_domom.adapter.grids import is_rectangular
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.canonical import canonical_point
from gpaw_domom.optimize.frontier import FrontierSearch
from gpaw_domom.states.ground import Ground, roughly_minimized
from gpaw_domom.states.models import corrected_model

_SURFACE = 4.0  # bohr from the outermost nucleus, within which a hole lies


def threshold_below(system: System, ground: Ground, energy: float) -> float | None:
    """The vertical ionization or detachment energy, if this energy lies above it.

    None also in a periodic or skew cell, and from fractional occupations.
    """
    if (system.atoms.pbc.any() or (ground.f_sn % 1).any()
            or not is_rectangular(system.builder.grid.cell_cv)):
        return None
    top_u = [eps_n[block.occupied].max(initial=-np.inf) for block, eps_n
             in zip(ground.orbitals, ground.semilocal_levels, strict=True)]
    # Removing an electron costs its level, and at least as much again as charging a
    # conducting sphere around the molecule.
    r_av = system.builder.position_av
    radius = np.linalg.norm(r_av - r_av.mean(0), axis=1).max() + _SURFACE
    if energy < -max(top_u) + 0.5 / radius:
        return None
    if ground.ionization_energy is None:
        ground.ionization_energy = _ionization_energy(system, ground)
    return ground.ionization_energy if energy > ground.ionization_energy else None


def _ionization_energy(system: System, ground: Ground) -> float:
    model = corrected_model(system, ground.orbitals)
    model.learn(ground.point.unpaired())
    surrogate = model.surrogate()
    whole, eps_un = canonical_point(surrogate(ground.point.unpaired().orbitals))
    _, u, n = max((eps_n[n], u, n) for u, eps_n in enumerate(eps_un)
                  for n in whole.orbitals[u].occupied)
    ion = [block.new(f_n=block.f_n.copy()) for block in whole.orbitals]
    ion[u].f_n[n] = 0.0
    relaxed = (roughly_minimized(FrontierSearch(sites=system.sites), surrogate, ion)
               if whole.electrons > 1 else surrogate(ion))
    energy = (relaxed.energy - whole.energy
              + system.model.wall_energy(whole.orbitals, relaxed.orbitals))
    system.release_memory()
    return float(energy)
