"""Where a state absorbs and where it emits: both minima, and their vibrations."""
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import combinations
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, units

from gpaw_domom.arrays import Array
from gpaw_domom.calculator import (
    DOMOM,
    GPAW,
    Calculator,
    Preview,
    Request,
    charge_and_multiplicity,
    has_character,
    multiplicity,
    symmetry_order,
)
from gpaw_domom.errors import InputError, StateWarning
from gpaw_domom.io.charges import with_charge
from gpaw_domom.io.files import replacing
from gpaw_domom.workflows import vibrations
from gpaw_domom.workflows.forcefield import bonds, internal_moves
from gpaw_domom.workflows.minimum import minimize, pushed
from gpaw_domom.workflows.progress import Reporter
from gpaw_domom.workflows.records import Record, record_of
from gpaw_domom.workflows.store import Store, fingerprint, with_stored_basis
from gpaw_domom.workflows.surface import Sample, Stopped, Surface
from gpaw_domom.workflows.vibrations import NormalModes

FORMAT = 1
_VACUUM = 5.0  # Å, for a structure that has no cell
_SHOWN = 4  # bonds, and angles
_WIDTH = 0.025  # eV: the deviation of a line in the plot
# The model holds if it has the energy of a relaxation to this share, or to this in eV.
_HARMONIC, _SLIGHT = 0.3, 0.03


def relax(structure: Atoms, state: str | DOMOM, *, frequencies: bool = False,
          fmax: float = 0.01, output: str | Path = 'relax', vacuum: float | None = None,
          progress: bool = True, **arguments: Any) -> dict[str, Any]:
    """Relax the ground state, name the state there, and relax that too.

    Returns the absorption, emission and adiabatic energies and more, as a dictionary.
    Other arguments are GPAW's; the defaults are PBE, dzp and smooth=True.  The output
    folder gets each step, and a second call goes on where the first stopped.
    """
    if not isinstance(structure, Atoms) or len(structure) < 2:
        raise InputError(f'Cannot relax {structure!r}. Give an Atoms object of two or '
                         'more.')
    if not isinstance(fmax, Real) or not 0 < fmax < np.inf:
        raise InputError(f'fmax={fmax!r} cannot be reached. Give a positive number of '
                         'eV/Å.')
    atoms = structure.copy()
    if not atoms.pbc.any() and (vacuum is not None or atoms.cell.rank < 3):
        atoms.cell = [0, 0, 0]
        atoms.center(vacuum=_VACUUM if vacuum is None else vacuum)
    if not internal_moves(atoms).size:
        raise InputError('The constraints leave the atoms no move. Remove some.')
    request = Request.of(state if isinstance(state, DOMOM) else DOMOM(state))
    arguments = with_stored_basis(with_charge(arguments, atoms), Path(output), 'relax')
    run = _Relaxation(atoms, request, Path(output), Reporter(progress),
                      {'mode': 'lcao', 'basis': 'dzp', 'xc': 'PBE', 'smooth': True,
                       'txt': None, **arguments}, fmax, frequencies)
    with _last_of_each_warning():
        return run.result()


@contextmanager
def _last_of_each_warning() -> Iterator[None]:
    """Each step may give the same one, with other numbers."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter('always', UserWarning)
            yield
    finally:
        for one in {re.sub(r'[\d.e-]*\d', '', str(w.message)): w
                    for w in caught}.values():
            # A lost character either stops the run, or is mended.
            if 'lost its character' not in str(one.message):
                warnings.warn(one.message, stacklevel=4)


class _Relaxation:
    def __init__(self, atoms: Atoms, request: Request, folder: Path, reporter: Reporter,
                 arguments: dict[str, Any], fmax: float, frequencies: bool):
        self.atoms, self.request, self.reporter = atoms, request, reporter
        self.fmax, self.frequencies = fmax, frequencies
        self.first: Calculator = GPAW(eigensolver=DOMOM(
            sic=request.sic, broken_symmetry=request.broken_symmetry), **arguments)
        self.plain = atoms.copy()
        self.plain.constraints = []
        Preview(self.first, self.plain).check(request)
        settings = self.first.todict()
        settings.pop('maxiter', None)
        self.store = Store(folder, 'relax', FORMAT, fingerprint([
            atoms.numbers, atoms.positions.round(8) + 0, atoms.cell.round(8) + 0,
            atoms.pbc, atoms.get_initial_magnetic_moments(),
            [c.todict() for c in atoms.constraints], settings]), self.first.comm)
        self.samples = (self.store.load() or {}).get('samples', {})
        if self.samples:
            reporter.say(f'Resuming from {folder}: '
                         f'{sum(map(len, self.samples.values()))} geometries are '
                         'known.')
        self.reading = {'txt': self.first.log.fd, 'communicator': self.first.comm,
                        'parallel': arguments.get('parallel'),
                        'maxiter': arguments.get('maxiter')}

    def _minimum(self, surface: Surface,
                 position_av: Array) -> tuple[Sample, NormalModes | None]:
        sample = minimize(surface, position_av, self.fmax)
        while self.frequencies:
            modes = vibrations.modes_at(surface, sample)
            if modes.energy_m[0] > -vibrations.NOISE:
                return sample, modes
            if (lower := pushed(surface, sample, modes.lowest_move(),
                                self.fmax)) is None:
                warnings.warn(f'{surface.name} keeps an imaginary frequency, of '
                              f'{-modes.energy_m[0] / units.invcm:.0f}i cm⁻¹, though '
                              'no lower minimum lies that way. Lower fmax.',
                              StateWarning, stacklevel=2)
                return sample, modes
            sample = lower
        return sample, None

    def _surface(self, name: str, start: Callable[[], Calculator]) -> Surface:
        return Surface(name, self.atoms, start, self.store, self.samples, self.reporter,
                       self.reading)

    def result(self) -> Record:
        ground = self._surface('ground', lambda: _converged(self.first, self.plain))
        lowest, modes = self._minimum(ground, self.atoms.positions)
        start_av = np.array(lowest['positions'])
        calc = ground.calculator(start_av)
        result: Record = {'format': FORMAT, 'state': self.request.label(),
                          'charge': charge_and_multiplicity(calc)[0],
                          'multiplicity': multiplicity(calc),
                          'ground_energy': lowest['energy'],
                          'ground_positions': lowest['positions']}
        if modes is not None:
            result['ground_frequencies'] = (modes.energy_m / units.invcm).tolist()
        name = _file_name(self.request)
        if self.request.excited:
            state = self._surface(
                name, lambda: _converged(calc.excite(**self.request.arguments()), None))
            relaxed, upper = self._minimum(state, start_av)
            result.update(
                _energies(state.path[0], relaxed, lowest, self.atoms.pbc.any()))
            record = record_of(state.calculator(np.array(relaxed['positions'])),
                               self.request.spin)
            result.update({key: record[key] for key in (
                'excitation', 'spin', 'symmetry', 'kind', 'lacks_diffuse')})
            result.update(
                _changes(ground.placed(start_av), state.placed(relaxed['positions'])))
            if modes is not None and upper is not None:
                result.update(_vibronic(result, modes, upper))
                self.store.write(
                    lambda: _plot(result, self.store.folder / f'{name}-bands.png'))

        def dump() -> None:
            with replacing(self.store.folder / f'{name}-result.json') as draft:
                draft.write_text(json.dumps(result, indent=1))

        self.store.write(dump)
        return result


def _converged(calc: Calculator, atoms: Atoms | None) -> Calculator:
    calc.converge(atoms)
    if not has_character(calc):
        raise Stopped(f'The state {calc.solution.request.label()} has lost its '
                      "character at the ground state's minimum. Name another.")
    return calc


def _file_name(request: Request) -> str:
    if not request.excited:
        return 'ground'
    name = re.sub(r'[^\w+-]+', '-', request.label().replace('->', '-to-')).strip('-')
    if request.occupations is None and request.method.name == 'auto':
        return name
    return f'{name}-{fingerprint(request.arguments())[:6]}'


def _energies(vertical: Sample, relaxed: Sample, lowest: Sample,
              periodic: bool) -> Record:
    adiabatic = relaxed['energy'] - lowest['energy']
    return {'absorption': vertical['gap'], 'emission': relaxed['gap'],
            'adiabatic': adiabatic,
            'stokes_shift': vertical['gap'] - relaxed['gap'],
            'positions': relaxed['positions'],
            **({'zero_phonon_line': adiabatic} if periodic else {})}


def _changes(before: Atoms, after: Atoms) -> Record:
    """The bonds and the angles that change most."""
    near_a = [sorted({b for b, _ in first + second} - {a}) for a, (first, second)
              in enumerate(zip(bonds(before), bonds(after), strict=True))]
    indices: dict[str, list[tuple[int, ...]]] = {
        'bonds': [(a, b) for a, near in enumerate(near_a) for b in near if a < b],
        'angles': [(b, a, c) for a, near in enumerate(near_a)
                   for b, c in combinations(near, 2)]}
    result = {}
    for key, measure in (('bonds', Atoms.get_distance), ('angles', Atoms.get_angle)):
        rows: list[Record] = [
            {'atoms': list(a_i),
             'label': '-'.join(f'{before.symbols[a]}{a}' for a in a_i),
             'ground': float(measure(before, *a_i, mic=True)),
             'state': float(measure(after, *a_i, mic=True))} for a_i in indices[key]]
        result[key] = sorted(
            rows, key=lambda row: -round(abs(row['state'] - row['ground']), 3))[:_SHOWN]
    return result


def _vibronic(result: Record, lower: NormalModes, upper: NormalModes) -> Record:
    down_m, up_m = lower.huang_rhys(upper.atoms), upper.huang_rhys(lower.atoms)
    reasons = [
        f'in {band} it gives {model:.2f} eV for a relaxation of {true:.2f} eV'
        for band, model, true in [
            ('absorption', up_m @ upper.energy_m,
             result['absorption'] - result['adiabatic']),
            ('emission', down_m @ lower.energy_m,
             result['adiabatic'] - result['emission'])]
        if abs(model - true) > max(_HARMONIC * true, _SLIGHT)]
    if min(lower.energy_m[0], upper.energy_m[0]) < -vibrations.NOISE:
        reasons.append('a frequency is imaginary')
    if symmetry_order(upper.atoms) < symmetry_order(lower.atoms):
        reasons.append('the state has lost symmetry, so it has several equal minima')
    caveat = ('The displaced-oscillator model does not apply: ' + '; '.join(reasons)
              + '. Do not trust the shapes of the bands.') if reasons else None
    if caveat:
        warnings.warn(caveat, stacklevel=2)
    return {'zero_zero': result['adiabatic'] + upper.zero_point - lower.zero_point,
            'frequencies': (upper.energy_m / units.invcm).tolist(),
            'huang_rhys': up_m.tolist(),
            'ground_huang_rhys': down_m.tolist(), 'model_applies': not reasons}


def _plot(result: Record, path: Path) -> None:
    from gpaw_domom.io.spectra import plot_bands
    curves = {}
    for name, prefix, sign, power in (('absorption', '', 1, 1),
                                      ('emission', 'ground_', -1, 3)):
        shift_x, band_x = vibrations.band(
            np.maximum(result[f'{prefix}frequencies'], 0) * units.invcm,
            np.array(result[f'{prefix}huang_rhys']), _WIDTH)
        energy_x = np.maximum(result['zero_zero'] + sign * shift_x, 0)
        curves[name] = energy_x, band_x * energy_x**power
    plot_bands(curves, result['zero_zero'], result['state'] + (
        '' if result['model_applies']
        else ': the displaced-oscillator model does not apply'), path)
