"""One excited determinant: its guess, and the search that the user named."""

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize import strategy
from gpaw_domom.optimize.following import follow_modes
from gpaw_domom.optimize.localize import nearest_optimal, twisted
from gpaw_domom.optimize.published import PublishedSearch
from gpaw_domom.orbitals import Orbitals
from gpaw_domom.states.ground import Ground, as_complex, wants_complex
from gpaw_domom.states.guides import guide_for
from gpaw_domom.states.referee import Referee, Rules
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant


def excite(system: System, request: Request, rules: Rules, ground: Ground,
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
    rules.log(f'\nState {request.label()}:\nMOM refers to the ground-state '
              f'orbitals, with the occupations {changes or "unchanged"}.')
    return search_from(system, request, rules, guess, request.method.order, ground,
                       strategy.Promoted(frozen_un, None if request.sic else eps_un))


def search_from(system: System, request: Request, rules: Rules, guess: Orbitals,
                order: int | None, ground: Ground | None = None,
                promoted: strategy.Promoted | None = None) -> Determinant:
    referee = Referee(system, request.sic, rules,
                      f'The state {request.label()}', guess)
    recipe = request.method.recipe()
    if recipe is not None:
        point = referee(guess)
        search = PublishedSearch(recipe, point, promoted.eps_un if promoted else None,
                                 referee.note)
        return Determinant(search.converge(referee, point), guess,
                           referee.history)
    guide = guide_for(system, guess, request.sic)
    if guide is not None and ground is not None:
        guide.learn(ground.point.unpaired())
        guide.lessons = [[part for part, block in zip(lesson, ground.orbitals, strict=True)
                          for _ in block.spins] for lesson in ground.lessons]
    if request.method.name == 'gmf':
        point, order = follow_modes(referee, guide, guess, promoted, order)
    else:
        point = strategy.find_state(referee, guide, guess, promoted)
    return Determinant(point, guess, referee.history, order)
