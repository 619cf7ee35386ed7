"""From a request to its solution: anew, or from the last geometry."""
from gpaw_domom.adapter import checks
from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.functionals.system import System
from gpaw_domom.states.carry import Luggage
from gpaw_domom.states.doubts import checked
from gpaw_domom.states.excited import excite, search_from
from gpaw_domom.states.ground import GroundSearch
from gpaw_domom.states.methods import Method
from gpaw_domom.states.occupations import expected_occupations
from gpaw_domom.states.referee import Rules
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant, GroundState, Solution


def check(system: System, request: Request, ground_sn: Array | None) -> None:
    """Raise what can be known before any evaluation."""
    if request.sic:
        checks.check_sic(system.builder)
    if request.excited and system.setup.paired:
        raise InputError('spinpol=False conflicts with an excited state, '
                         'whose spins differ. Leave spinpol out.')
    if ground_sn is None:
        ground_sn = expected_occupations(system)
    for f_sn in request.determinants(ground_sn):
        pairs = int((f_sn[:, :, None] < f_sn[:, None]).sum())
        if (request.method.order or 0) > pairs * len(system.geometry.kpt_kc):
            raise InputError(f'order={request.method.order} is more than the '
                             f'{pairs} rotations that there are. Lower it.')


def solve(system: System, request: Request, rules: Rules,
          ground: GroundState) -> Solution:
    """The ground state that is given may have another scale of correction."""
    if ground.sic != request.sic:
        other = ground.get()
        search = GroundSearch(system, Method('auto'), request.sic, rules)
        ground = GroundState(system, request.sic, rules,
                             search.from_canonical(other.orbitals))
    if not request.excited:
        return _ground_solution(system, request, ground, rules)
    start = ground.get()
    determinants = [excite(system, request, rules, start, f_sn)
                    for f_sn in request.determinants(start.f_sn)]
    return checked(Solution(system, request, ground, determinants), rules)


def follow(last: Solution, system: System, rules: Rules) -> Solution:
    """The same state at another geometry."""
    request, ground = last.request, last.ground.moved(system, rules)
    if not request.excited:
        return _ground_solution(system, request, ground, rules)
    determinants = []
    for before in last.determinants:
        guess = Luggage.of(last.system.geometry,
                           before.point.orbitals).at(system.geometry)
        rules.log(f'\nState {request.label()}:\nMOM refers to the occupied '
                  'orbitals of the previous geometry.')
        determinants.append(search_from(system, request, rules, guess,
                                        order=before.order))
    return checked(Solution(system, request, ground, determinants), rules)


def _ground_solution(system: System, request: Request, ground: GroundState,
                     rules: Rules) -> Solution:
    known = ground.get(request.method)
    return checked(Solution(system, request, ground, [
        Determinant(known.point, known.point.orbitals, known.history)]), rules)
