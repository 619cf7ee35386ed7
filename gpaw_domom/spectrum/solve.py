"""From a ground state to its spectrum, or from one state to its place in that."""
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from gpaw_domom.adapter.checks import check_hybrid
from gpaw_domom.analysis import kinds
from gpaw_domom.analysis.densities import require_excited
from gpaw_domom.analysis.pictured import Pictured, pairs_of
from gpaw_domom.errors import InputError, Option, UnsupportedError
from gpaw_domom.functionals.final import FITTED, UNFITTED
from gpaw_domom.functionals.system import System
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.spectrum.levels import SpectrumState, updated
from gpaw_domom.spectrum.opensinglets import open_singlets
from gpaw_domom.spectrum.pulls import Pulls
from gpaw_domom.spectrum.restricted import PairOutcome
from gpaw_domom.spectrum.results import Spectrum
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.spectrum.uncoupled import uncoupled_states, with_spare
from gpaw_domom.states.ordinals import MOST_STATES, Goal, Wanted, ground_multiplicity
from gpaw_domom.states.solution import Solution
from gpaw_domom.states.stability import is_restricted
from gpaw_domom.states.survey import Outcome, Survey, Task

Search = CoupledPairs | Survey
#: Takes a search to where these goals are met.
Runner = Callable[[Search, Sequence[Goal]], None]


def check(system: System, xc: str, spin_orbit: bool, closed_shell: bool) -> None:
    """Raise unless the final functional can start from this system's orbitals, and
    spin-orbit coupling has singlets and triplets to mix."""
    if spin_orbit and (system.atoms.pbc.any() or not closed_shell):
        what = 'a periodic cell' if closed_shell else 'an open-shell ground state'
        raise UnsupportedError(f'Spin-orbit coupling does not support {what}. Leave ',
                               Option('spin_orbit'), ' out.')
    check_hybrid(system.builder, xc)
    if system.settings.functional != 'PBE':
        raise UnsupportedError(
            'A spectrum starts from the orbitals of PBE, not of '
            f"{system.settings.functional}. Give the calculator xc='PBE', and the "
            'spectrum its own xc.')
    if not system.traits.unitary_invariant or not system.traits.from_density:
        raise UnsupportedError('A spectrum starts from plain PBE. Leave ',
                               Option('sic'), ' out.')
    if any(dataset.hubbard_u is not None for dataset in system.builder.setups):
        raise UnsupportedError("A spectrum's exact exchange takes the place of a "
                               'Hubbard U. Leave the U out of setups.')


def _can_couple(survey: Survey, xc: str, spin_orbit: bool) -> bool:
    """The pairs of a closed-shell molecule are coupled, and with PBE-ST a doublet's."""
    ground = survey.ground.get()
    check(survey.system, xc, spin_orbit, closed := is_restricted(ground.orbitals))
    if np.iscomplexobj(ground.orbitals[0].C_Kn):
        raise UnsupportedError(
            'A spectrum needs real orbitals. Leave force_complex_dtype out.')
    is_doublet = ground_multiplicity(ground.f_sn) == 2
    is_molecule = not survey.system.atoms.pbc.any()
    return is_molecule and (closed or (is_doublet and xc == FITTED))


def for_determinants(xc: str) -> str:
    """PBE-ST needs a pair's shared orbitals, so r²SCAN0 takes its place without."""
    return UNFITTED if xc == FITTED else xc


def final_used(survey: Survey, xc: str) -> str:
    """The final functional that this ground state's spectrum has, if given this one."""
    return xc if _can_couple(survey, xc, False) else for_determinants(xc)


def advance(search: Search, task: Task) -> PairOutcome | Outcome:
    """Do a task here, and keep its outcome."""
    cast(dict, search.outcomes)[task.key] = outcome = search.work(task)
    return outcome


def run_in_turn(search: Search, goals: Sequence[Goal]) -> None:
    """The runner of a calculator, whose ranks share each task."""
    for goal in goals:
        while tasks := search.tasks(goal):
            advance(search, tasks[0])


def spectrum(survey: Survey, wanted: Wanted, xc: str, spin_orbit: bool,
             run: Runner = run_in_turn, for_bands: bool = False) -> Spectrum:
    """Of the survey's ground state, with xc as the final functional.  For bands, it has
    each state's pull."""
    goals = wanted.goals(ground_multiplicity((ground := survey.ground.get()).f_sn))
    if _can_couple(survey, xc, spin_orbit):
        run(pairs := CoupledPairs(survey, xc, for_bands), goals)
        return pairs.spectrum(goals, spin_orbit)
    if wanted.quartets:
        raise UnsupportedError(Option('quartets'), f' needs a molecule, and {FITTED} '
                               'as its final functional. Leave it out.')
    pulls = Pulls(survey.system, ground.point) if for_bands else None
    run(survey, list(map(with_spare, goals)))
    found, xc = [], for_determinants(xc)
    for goal in goals:
        survey.report(findings := survey.findings(with_spare(goal)))
        found += uncoupled_states(findings.solutions, goal, xc)
    singlets = open_singlets(survey) if wanted.open_singlets else []
    solutions = [solution for _, solution in found]
    pictured = [*map(pairs_of, solutions), *(shown for _, shown in singlets)]
    return Spectrum(
        [state for state, _ in (*found, *singlets)], xc, False,
        pictured=Pictured(survey.ground, pictured),
        pulls=[*(pulls.mixed([(1.0, pulls.of(one.point))]) for one in solutions),
               *[None] * len(singlets)] if pulls else [])


def _phosphorescent(pairs: CoupledPairs, number: int) -> SpectrumState:
    """A triplet, once the states that lend it most of their intensity are known."""
    goals = [Goal(3, number + SETTINGS.lenders), Goal(1, number + SETTINGS.lenders)]
    run_in_turn(pairs, goals)
    return pairs.spectrum(goals, spin_orbit=True).states[number - 1]


def refined(survey: Survey, solution: Solution, xc: str,
            spin_orbit: bool) -> SpectrumState:
    """The state of the spectrum that has most of this one's hole and electron."""
    require_excited(solution, 'A refined state', finite=False)
    ground, is_coupled = survey.ground.get(), _can_couple(survey, xc, spin_orbit)
    moved = kinds.hole_and_electron(ground.orbitals, solution.point.orbitals)
    if moved is None:
        raise InputError('A spectrum has no such state. It needs whole occupations, '
                         'and one excited electron.')
    hole, electron = moved
    if not is_coupled:
        (state, _), = uncoupled_states([solution], Goal(1, 1), for_determinants(xc))
        return updated(state._replace(name=solution.request.label()), **vars(state))
    pairs = CoupledPairs(survey, xc)
    target_x = np.outer(electron.c_K @ pairs.space.C_Ka,
                        hole.c_K @ pairs.space.C_Ki).ravel()
    pairs.selection.choose(np.flatnonzero(target_x**2 > 0.1 * (target_x**2).max()))
    multiplicity = ground_multiplicity(ground.f_sn) + 2 * (hole.spin != electron.spin)
    for count in range(1, MOST_STATES):
        run_in_turn(pairs, [goal := Goal(multiplicity, count)])
        target_p = target_x[pairs.selection.response.x_p]
        share_k = ((target_p @ pairs.mixtures(goal).U_gcpk)**2).sum((0, 1))
        left_for_later_states = target_p @ target_p - share_k.sum()
        if share_k.max() >= left_for_later_states:
            number = int(np.argmax(share_k)) + 1
            if spin_orbit and multiplicity == 3:
                return _phosphorescent(pairs, number)
            return pairs.states(goal._replace(states=number), number)[0]
    raise InputError(
        f'This state is not among the lowest {MOST_STATES} of the spectrum.')
