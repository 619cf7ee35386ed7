"""The final energy on a state's own determinants, for open shells and cells."""
from functools import partial

from ase.units import Ha

from gpaw_domom.analysis.intensity import best_strength
from gpaw_domom.analysis.kinds import lacks_diffuse
from gpaw_domom.analysis.labels import Labels
from gpaw_domom.functionals.final import FinalFunctional, OneSpin
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.overlap import spin_squared
from gpaw_domom.orbitals import Point, per_spin
from gpaw_domom.spectrum.energies import FinalEnergy
from gpaw_domom.spectrum.levels import SpectrumState, radiative_lifetime, updated
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states.ground import Ground
from gpaw_domom.states.ordinals import Goal, Ordinal
from gpaw_domom.states.solution import Solution
from gpaw_domom.states.spin import is_impure


def final_functional(system: System) -> FinalFunctional:
    """To be kept for the geometry."""
    return FinalFunctional(system.kohn_sham)


def final_energy(system: System, point: Point, xc: str) -> float:
    """Of a determinant that PBE has made, but for a constant of the cores.  PBE-ST has
    one for a ground state alone."""
    functional, orbitals = system.kept(final_functional), point.orbitals
    sampled_u = [functional.sampled(xc, block.filled().C_Kn) for block in orbitals]
    a, b = (OneSpin(one, [1]) for one in per_spin(orbitals, sampled_u))
    return FinalEnergy(xc).of_determinant(point.energy,
                                          functional.energy(xc, a, b).beyond)


def final_ground_energy(system: System, ground: Ground, xc: str) -> float:
    """The same for a ground state, which keeps it."""
    if xc not in ground.final_energies:
        ground.final_energies[xc] = final_energy(system, ground.point, xc)
    return ground.final_energies[xc]


def with_spare(goal: Goal) -> Goal:
    """The goal of the PBE search, from that of the spectrum."""
    return goal._replace(states=goal.states + SETTINGS.spare_states,
                         below=goal.below and goal.below + SETTINGS.spare_ev)


def uncoupled_states(solutions: list[Solution], goal: Goal,
                     xc: str) -> list[tuple[SpectrumState, Solution]]:
    """Those that meet the goal, in the order of their final energies."""
    if not solutions:
        return []
    system, ground = solutions[0].system, solutions[0].ground.get()
    final = partial(final_energy, system, xc=xc)
    zero = final_ground_energy(system, ground, xc)
    energies = [float((one.combined(final) + one.sharing_energy - zero) * Ha)
                for one in solutions]
    found = sorted(zip(energies, solutions, strict=True), key=lambda one: one[0])
    wanted = (found[:goal.states] if goal.below is None
              else [one for one in found if one[0] < goal.below])
    return [(_state(Ordinal(goal.multiplicity, number), energy, solution), solution)
            for number, (energy, solution) in enumerate(wanted, 1)]


def _state(ordinal: Ordinal, energy: float, solution: Solution) -> SpectrumState:
    labels, strength = Labels(solution), best_strength(solution)
    state = SpectrumState(
        str(ordinal), solution.request.spin.name, energy, strength,
        radiative_lifetime(energy, strength or 0.0,
                           solution.system.settings.refractive_index),
        labels.symmetry, labels.kind, {str(solution.request.excitation): 1.0},
        lacks_diffuse(solution.system, solution.ground.get().orbitals,
                      solution.point.orbitals))
    return updated(state, impure_spin=is_impure(spin_squared(solution.point.orbitals),
                                                solution.ground.multiplicity or 1))
