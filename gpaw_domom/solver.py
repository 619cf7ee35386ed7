"""From a request to its solution: anew, or from the last geometry."""
import warnings
from collections.abc import Sequence

from gpaw_domom.adapter import box, checks
from gpaw_domom.adapter.system import System
from gpaw_domom.arrays import Array
from gpaw_domom.errors import BoxWarning, InputError, StateWarning
from gpaw_domom.ground import (
    Ground,
    GroundSearch,
    as_complex,
    expected_occupations,
    wants_complex,
)
from gpaw_domom.optimize import strategy
from gpaw_domom.optimize.localize import nearest_optimal, twisted
from gpaw_domom.optimize.orbitals import Orbitals
from gpaw_domom.optimize.overlap import character, determinant_overlap
from gpaw_domom.optimize.published import PublishedSearch
from gpaw_domom.referee import ConvergenceError, Referee, Rules
from gpaw_domom.request import DOMOM
from gpaw_domom.solution import Determinant, GroundState, Solution

_GONE = 0.3  # character below which a result is an error, not a warning


def check(system: System, request: DOMOM, ground_sn: Array | None) -> None:
    """Raise what can be known before any evaluation."""
    if request.sic:
        checks.check_sic(system.builder)
    if request._excited and system.setup.paired:
        raise InputError('spinpol=False conflicts with an excited state, '
                         'whose spins differ. Leave spinpol out.')
    if ground_sn is None:
        ground_sn = expected_occupations(system)
    for f_sn in request._determinants(ground_sn):
        pairs = int((f_sn[:, :, None] < f_sn[:, None]).sum())
        if (request.method.order or 0) > pairs * len(system.geometry.kpt_kc):
            raise InputError(f'order={request.method.order} is more than the '
                             f'{pairs} rotations that there are. Lower it.')


def closed_shell(system: System) -> bool:
    a_n, b_n = expected_occupations(system)
    return bool((a_n == b_n).all())


def solve(system: System, request: DOMOM, rules: Rules,
          ground: GroundState) -> Solution:
    """The ground state that is given may have another scale of correction."""
    if ground.sic != request.sic:
        other = ground.get()
        search = GroundSearch(system, DOMOM().method, request.sic, rules)
        ground = GroundState(system, request.sic, rules,
                             search.from_canonical(other.orbitals))
    if not request._excited:
        return _ground_solution(system, request, ground, rules)
    start = ground.get()
    determinants = [_excite(system, request, rules, start, f_sn)
                    for f_sn in request._determinants(start.f_sn)]
    return _checked(Solution(system, request, ground, determinants), rules)


def follow(last: Solution, system: System, rules: Rules) -> Solution:
    """The same state at another geometry."""
    request, ground = last.request, last.ground.moved(system, rules)
    if not request._excited:
        return _ground_solution(system, request, ground, rules)
    determinants = []
    for before in last.determinants:
        guess = system.geometry.carried_from(last.system.geometry.frame,
                                             before.point.orbitals)
        rules.log(f'\nState {request._label()}:\nMOM refers to the occupied '
                  'orbitals of the previous geometry.')
        determinants.append(_search(system, request, rules, guess,
                                    order=before.order))
    return _checked(Solution(system, request, ground, determinants), rules)


def _ground_solution(system: System, request: DOMOM, ground: GroundState,
                     rules: Rules) -> Solution:
    known = ground.get(request.method)
    return _checked(Solution(system, request, ground, [
        Determinant(known.point, known.point.orbitals, known.history)]), rules)


def _excite(system: System, request: DOMOM, rules: Rules, ground: Ground,
            f_sn: Array) -> Determinant:
    guess, frozen_un, eps_un = [], [], []
    for block, optimal, eps_n in zip(ground.orbitals, ground.point.orbitals,
                                     ground.eps_un, strict=True):
        for s in block.spins:
            f_n = 0 * block.f_n
            f_n[:f_sn.shape[1]] = f_sn[s]
            frozen_un.append(f_n != block.f_n)
            eps_un.append(eps_n)
            new = block.new(f_n=f_n, spins=(s,))
            guess.append(nearest_optimal(new, optimal, frozen_un[-1])
                         if request.sic else new)
    if wants_complex(system, request.sic, f_sn):
        guess = as_complex(guess)
    if request.sic:
        guess = [twisted(block, size=0.05) for block in guess]
    changes = ', '.join(
        f'{n}{"ab"[s]} = {f_sn[s, n]:g}'
        for s, n in zip(*(f_sn != ground.f_sn).nonzero(), strict=True))
    rules.log(f'\nState {request._label()}:\nMOM refers to the ground-state '
              f'orbitals, with the occupations {changes or "unchanged"}.')
    return _search(system, request, rules, guess, ground, frozen_un, eps_un,
                   request.method.order)


def _search(system: System, request: DOMOM, rules: Rules, guess: Orbitals,
            ground: Ground | None = None,
            frozen_un: Sequence[Array] | None = None,
            eps_un: Sequence[Array] | None = None,
            order: int | None = None) -> Determinant:
    referee = Referee(system, request.sic, rules,
                      f'The state {request._label()}', guess)
    recipe = request.method.recipe()
    if recipe is not None:
        point = referee(guess)
        search = PublishedSearch(recipe, point, None if request.sic else eps_un,
                                 referee.note)
        return Determinant(search.converge(referee, point), guess,
                           referee.history)
    guide = system.guide(guess, request.sic)
    if guide is not None and ground is not None:
        guide.anchors = [a.unpaired() for a in ground.anchors[-guide.most:]]
        if not guide.anchors:
            guide.learn(ground.point.unpaired())
    if request.method.name == 'gmf':
        point, order = strategy.follow_modes(referee, guide, guess, frozen_un,
                                             order)
    else:
        point = strategy.find_state(referee, guide, guess, frozen_un)
    return Determinant(point, guess, referee.history, order)


def _checked(solution: Solution, rules: Rules) -> Solution:
    """Warn of all that makes a converged result doubtful."""
    def warn(warning: Warning) -> None:
        rules.log(f'WARNING: {warning}')
        warnings.warn(warning, stacklevel=2)

    request = solution.request
    for determinant in solution.determinants:
        orbitals = determinant.point.orbitals
        kept = character(determinant.guess, orbitals)
        if kept < strategy.KEPT:
            overlap = determinant_overlap(determinant.guess, orbitals)
            text = (f'The state {request._label()} has lost its character: its '
                    f'overlap with the guess is {overlap:.2f}, and {kept:.2f} for '
                    'the orbital that changed most.')
            if kept < _GONE and request.method.name != 'gmf':
                raise ConvergenceError(
                    f"{text} It is another state. Use method='auto' and shorter "
                    'moves of the atoms, or name the state anew.')
            warn(StateWarning(f'{text} It may be another state: look at its '
                              'write_cubes() and saddle_order().'))
        cut = box.cut_off(solution.system, orbitals)
        if cut is not None:
            warning = BoxWarning(
                f'The cell cuts off {cut.loss:.2%} of an occupied orbital. '
                f'Use at least {cut.vacuum:g} Å of vacuum.')
            warning.vacuum = cut.vacuum
            warn(warning)
    return solution
