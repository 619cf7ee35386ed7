"""The lowest point at which two states meet: the command ``crossing``."""
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
from ase import Atoms

from gpaw_domom.arrays import Array
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.steps import Preview
from gpaw_domom.errors import (
    BelowGroundWarning,
    ChangedMoleculeWarning,
    GroundStateWarning,
    InputError,
    check_positive,
)
from gpaw_domom.files import write_json
from gpaw_domom.geometries.seam import Meeting
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.geometries.walk import longest
from gpaw_domom.procedures import emission
from gpaw_domom.procedures.emission import Change
from gpaw_domom.procedures.following import FORMAT, StateSurface, Stopped
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.meeting import StatePair
from gpaw_domom.procedures.minima import VACUUM, Minima, converged, last_of_each_warning
from gpaw_domom.procedures.names import file_name, named_states, requests_of
from gpaw_domom.procedures.prerelax import save_structure
from gpaw_domom.procedures.samples import SampleFolder
from gpaw_domom.reports import Table, reported
from gpaw_domom.spectrum.spinflip import spin_flip_coupling, unpaired
from gpaw_domom.states.request import DOMOM, Request
from gpaw_domom.states.stability import is_restricted
from gpaw_domom.version import VERSION

_STRIDE = 0.25  # Å, from one point to the next at which the other state is taken along
_NUDGE = 0.03  # Å, which lets states of one spin leave a symmetry that keeps them apart


class CrossingResult(TypedDict):
    """What ``crossing`` returns, in eV and Å; docs/files.rst explains the keys."""

    format: int
    version: str
    states: list[str]
    energy: float
    barrier: float
    has_minimum: bool
    gap: float
    slopes: list[float]
    topography: str
    conical: bool
    diabatic: bool
    steps: int
    positions: list[list[float]]
    bonds: list[Change]
    angles: list[Change]
    dihedrals: list[Change]
    coupling: NotRequired[float | None]


def crossing(structure: Structure, first: str | DOMOM, second: str | DOMOM, *,
             output: str | Path = 'crossing', within: float = 3.0, fmax: float = 0.02,
             vacuum: float | None = None, threads: int | None = None,
             progress: bool = True, **arguments: object) -> CrossingResult:
    """The lowest point at which two states meet, as a dictionary.

    Both are named at the given structure, as for relax, and one may be 'ground'.  The
    search starts from the minimum of the first that is excited, and goes up by at most
    within, in eV.  Other arguments are GPAW's; the defaults are PBE, smooth=True and
    dzp.  A second call with the same output folder goes on where the first stopped."""
    check_positive('fmax', fmax, 'eV/Å')
    check_positive('within', within, 'eV')
    requests = requests_of(named_states([first, second], arguments))
    if len(requests) != 2 or requests[0] == requests[1]:
        raise InputError('A crossing needs two different states, each of one spin, and '
                         f'got {", ".join(one.label() for one in requests)}. Name them '
                         'as ground, S1, T1 or "homo:lumo singlet".')
    with using_threads(threads):
        job = Job(structure,
                  {'xc': 'PBE', 'smooth': True, 'vacuum': vacuum, **arguments},
                  output, progress, as_given=True)
        folder = SampleFolder(Path(output), job.arguments, staged=False)
        preview = Preview(folder.store.calculator, job.put_in_box(otherwise=VACUUM))
        for request in requests:
            preview.check(request)
        with last_of_each_warning():
            result = _found(Minima(job.atoms, folder, job.reporter, fmax), requests,
                            within)
    job.structure_kind = None
    return reported(result, job.report(
        folder.electrons and folder.electrons[1], [' and '.join(result['states'])],
        [*_tables(result), f'The structure, the plot and all results are in {output}.'],
        result, 'each state in equilibrium'))


def _surface(minima: Minima, request: Request, names: Sequence[str]) -> StateSurface:
    """An open shell's ground state is followed as an excited state is.  Else it would
    change places with the other where they cross."""
    def start(atoms: Atoms) -> Calculator:
        ground = minima.ground_at(atoms)
        if request.excited:
            return converged(ground.excite(**request.arguments()), None)
        known = ground.solution.ground.get()
        return ground if is_restricted(known.orbitals) or request.broken_symmetry else (
            converged(ground.excite(**replace(
                request, occupations=tuple(map(tuple, known.f_sn))).arguments()), None))

    return minima.surface('-'.join([file_name(request), 'with', *names]), start)


def _thinned(path: Sequence[Sample]) -> Iterator[Array]:
    """The first positions, the last, and enough of the others to follow a state
    along."""
    last_av = None
    for sample in path:
        position_av = np.array(sample['positions'])
        if (last_av is None or sample is path[-1]
                or longest(position_av - last_av) > _STRIDE):
            yield (last_av := position_av)


def _found(minima: Minima, requests: Sequence[Request],
           within: float) -> CrossingResult:
    ground, names = minima.ground(), list(map(file_name, requests))
    pair = StatePair(_surface(minima, requests[0], names[1:]),
                     _surface(minima, requests[1], names[:1]), minima.reporter)
    leading = pair.first if requests[0].excited else pair.second
    leading.passes_ground = requests[not requests[0].excited].spin.flips
    with warnings.catch_warnings():  # these are what a crossing is like
        for kind in (BelowGroundWarning, ChangedMoleculeWarning, GroundStateWarning):
            warnings.simplefilter('ignore', kind)
        lowest, has_minimum = _lowest(minima, leading)
        # Should the other state not survive that way, the search begins where it ends.
        with suppress(Stopped):
            for position_av in _thinned(leading.path[:leading.path.index(lowest) + 1]):
                if pair.step(position_av).gap * pair.way[0].gap < 0:
                    break
        start_av = pair.way[-1].position_av if pair.way else minima.atoms.positions
        if requests[0].spin.flips == requests[1].spin.flips:
            start_av = start_av + _nudge(leading.placed(start_av), leading)
        walk = pair.lowest_meeting(start_av, within, minima.fmax)
        meeting = pair.way[-1]
        solutions = pair.solutions(meeting.position_av)
    atoms, zero = leading.placed(meeting.position_av), ground.sample['energy']
    own, has_minimum = ((lowest, has_minimum) if requests[0].excited
                        else (ground.sample, True))
    barrier = meeting.energy - own['energy']
    before = leading.placed((own if has_minimum else ground.sample)['positions'])
    changes = emission.changes(before, atoms)
    slopes = _slopes(meeting)
    result = CrossingResult(
        format=FORMAT, version=VERSION, states=[one.label() for one in requests],
        energy=meeting.energy - zero,
        barrier=barrier if has_minimum else max(barrier, 0.0),
        has_minimum=has_minimum, gap=abs(meeting.gap), slopes=slopes,
        topography='peaked' if slopes[0] * slopes[1] < 0 else 'sloped',
        conical=walk.is_conical, diabatic=pair.is_diabatic, steps=pair.steps,
        positions=atoms.positions.tolist(), bonds=changes['bonds'],
        angles=changes['angles'], dihedrals=emission.twists(before, atoms))
    if unpaired(solutions[0]) != unpaired(solutions[1]):
        result['coupling'] = None if atoms.pbc.any() else spin_flip_coupling(*solutions)
    minima.folder.store.write(lambda: _write(result, pair, atoms, zero))
    return result


def _lowest(minima: Minima, surface: StateSurface) -> tuple[Sample, bool]:
    """A state's minimum, or else the lowest point before it had to stop."""
    try:
        return minima.from_start(surface).sample, True
    except Stopped:
        if not surface.path:
            raise
        return min(surface.path, key=lambda sample: sample['energy']), False


def _nudge(atoms: Atoms, surface: StateSurface) -> Array:
    U_xm = surface.moves(atoms)
    move_x = U_xm @ (np.random.default_rng(0).normal(size=len(U_xm)) @ U_xm)
    return _NUDGE * move_x.reshape(-1, 3) / longest(move_x)


def _slopes(meeting: Meeting) -> list[float]:
    """Of both states, along the direction in which the first rises against the
    second."""
    F_sx = np.array([np.ravel(sample['forces']) for sample in meeting])
    apart_x = F_sx[0] - F_sx[1]
    return list(map(float, F_sx @ apart_x / np.linalg.norm(apart_x)))


def _write(result: CrossingResult, pair: StatePair, atoms: Atoms, zero: float) -> None:
    from gpaw_domom.plots.figures import plot_way
    folder = pair.first.store.folder
    save_structure(atoms, folder / 'crossing.xyz', *pair.first.electrons())
    write_json(folder / 'crossing.json', result, 1)
    position_tav = [meeting.position_av for meeting in pair.way]
    length_t = np.linalg.norm(np.diff(position_tav, axis=0), axis=(1, 2))
    plot_way(np.cumsum([0, *length_t]),
             {name: [meeting[s]['energy'] - zero for meeting in pair.way]
              for s, name in enumerate(result['states'])}, folder / 'crossing.png')


def _tables(result: CrossingResult) -> Iterator[Table | str]:
    first, second = result['states']
    rows = [['above the minimum of the ground state/eV', f'{result["energy"]:.3f}'],
            [f'above the {"minimum" if result["has_minimum"] else "lowest point"} of '
             f'{first}/eV', f'{result["barrier"]:z.3f}'],
            ['gap/eV', f'{result["gap"]:.4f}'],
            *([f'slope of {name}/(eV/Å)', f'{slope:+.2f}']
              for name, slope in zip((first, second), result['slopes'], strict=True))]
    if (coupling := result.get('coupling')) is not None:
        rows.append(['spin-orbit coupling/cm⁻¹', f'{coupling:.2f}'])
    yield Table([f'{result["topography"]} crossing', ''], rows)
    if not result['has_minimum']:
        yield f'{first} has no minimum on the way: it runs downhill into a crossing.'
    if result['diabatic']:
        yield ('The singlet and the ground state merge on the way, so this is where a '
               'diradical and a closed shell cross, within the symmetry of the point.')
    yield emission.table_of_changes(
        result['bonds'], result['angles'] + result['dihedrals'],
        'minimum' if result['has_minimum'] else 'ground state', 'crossing')
