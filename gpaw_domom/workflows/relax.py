"""Where a state absorbs and where it emits: both minima, and their vibrations."""
import json
import re
from numbers import Real
from pathlib import Path

import numpy as np
from ase import Atoms, units

from gpaw_domom.calculator import (
    DOMOM,
    Calculator,
    Preview,
    Request,
    gaussian_basis,
    multiplicity,
)
from gpaw_domom.errors import Argument, InputError
from gpaw_domom.files import replacing
from gpaw_domom.geometries.moves import internal_moves
from gpaw_domom.readers.charges import with_charge
from gpaw_domom.version import VERSION
from gpaw_domom.workflows import emission
from gpaw_domom.workflows.boxes import boxed
from gpaw_domom.workflows.emission import RelaxResult
from gpaw_domom.workflows.minima import Minima, Minimum, last_of_each_warning
from gpaw_domom.workflows.progress import Reporter
from gpaw_domom.workflows.records import record_of
from gpaw_domom.workflows.samples import SampleFolder, is_staged
from gpaw_domom.workflows.store import digest
from gpaw_domom.workflows.surface import FORMAT

#: The set that gets bond lengths right, and the highest angular momentum that it keeps.
BOND_BASIS, BOND_LMAX = 'def2-TZVP', 'd'
_FINAL = 'r2SCAN0'  # the functional of refined energies
_VACUUM = 5.0  # Å, for a structure that has no cell
_RADON = 86  # the last element of that set


def takes_bond_basis(atoms: Atoms, staged: bool) -> bool:
    """By default.  In a periodic cell, that set would be nearly dependent."""
    return bool(staged and not atoms.pbc.any() and atoms.numbers.max() <= _RADON)


def relax(structure: Atoms, state: str | DOMOM, *, frequencies: bool = False,
          fmax: float = 0.01, output: str | Path = 'relax', vacuum: float | None = None,
          progress: bool = True, refine: bool = False, spin_orbit: bool = False,
          **arguments: object) -> RelaxResult:
    """Relax the ground state, name the state there, and relax that too.

    Returns the absorption, emission and adiabatic energies and more, as a dictionary.
    With refine, it also has those of the spectrum's method at the same minima.
    spin_orbit implies refine, and gives a triplet its radiative lifetime too.
    Other arguments are GPAW's; the defaults are PBE, smooth=True and dzp, or with
    refine def2-TZVP.  The output folder gets each step, and a second call goes on where
    the first stopped.
    """
    if not isinstance(structure, Atoms) or len(structure) < 2:
        raise InputError(f'Cannot relax {structure!r}. Give an Atoms object of two or '
                         'more.')
    if not isinstance(fmax, Real) or not 0 < fmax < np.inf:
        raise InputError(Argument('fmax', fmax),
                         ' cannot be reached. Give a positive number of eV/Å.')
    atoms, refine = structure.copy(), refine or spin_orbit
    if not atoms.pbc.any() and (vacuum is not None or atoms.cell.rank < 3):
        atoms = boxed(atoms, _VACUUM if vacuum is None else vacuum)
    if not internal_moves(atoms).size:
        raise InputError('The constraints leave the atoms no move. Remove some.')
    request = Request.of(state if isinstance(state, DOMOM) else DOMOM(state))
    staged = is_staged(Path(output), default=refine)
    if 'basis' not in arguments:
        arguments['basis'] = (gaussian_basis(BOND_BASIS, BOND_LMAX)
                              if takes_bond_basis(atoms, staged) else 'dzp')
    folder = SampleFolder(Path(output), {
        'eigensolver': DOMOM(sic=request.sic, broken_symmetry=request.broken_symmetry),
        'mode': 'lcao', 'xc': 'PBE', 'smooth': True, 'txt': None,
        **with_charge(arguments, atoms)}, staged)
    plain = atoms.copy()
    plain.constraints = []
    preview = Preview(folder.store.calculator, plain)
    preview.check(request)
    if refine:
        preview.check_spectrum(request, _FINAL, spin_orbit)
    minima = Minima(atoms, folder, Reporter(progress), fmax, frequencies)
    with last_of_each_warning():
        return _Relaxation(minima, request, refine, spin_orbit).result()


class _Relaxation:
    """One call of ``relax``."""

    def __init__(self, minima: Minima, request: Request, refine: bool,
                 spin_orbit: bool):
        self.minima, self.request, self.store = minima, request, minima.folder.store
        self.refine, self.spin_orbit = refine, spin_orbit
        self.name = _file_name(request)

    def result(self) -> RelaxResult:
        ground = self.minima.ground()
        calc = ground.calculator()
        result: RelaxResult = {
            'format': FORMAT, 'version': VERSION, 'state': self.request.label(),
            'charge': calc.solution.charge_and_multiplicity[0],
            'multiplicity': multiplicity(calc),
            'ground_energy': ground.sample['energy'],
            'ground_positions': ground.sample['positions']}
        if ground.modes is not None:
            result['ground_frequencies'] = (ground.modes.energy_m
                                            / units.invcm).tolist()
        if self.request.excited:
            self._add_state(result, ground,
                            self.minima.excited(self.name, self.request, ground))

        def dump() -> None:
            with replacing(self.store.folder / f'{self.name}-result.json') as draft:
                draft.write_text(json.dumps(result, indent=1))

        self.store.write(dump)
        return result

    def _add_state(self, result: RelaxResult, ground: Minimum, state: Minimum) -> None:
        result.update(emission.energies(state.surface.path[0], state.sample,
                                        ground.sample, ground.atoms.pbc.any()))
        emitting = state.calculator()
        record = record_of(emitting, self.name)
        result.update({'excitation': record['excitation'], 'spin': record['spin'],
                       'symmetry': record['symmetry'], 'kind': record['kind'],
                       'lacks_diffuse': record['lacks_diffuse']})
        result.update(emission.changes(ground.atoms, state.atoms))
        if ground.modes is not None and state.modes is not None:
            result.update(emission.vibronic(result, ground.modes, state.modes))
        if self.refine or self.store.arguments.get('solvent'):
            self._at_both_minima(
                result, ground.calculator().excite(**self.request.arguments()),
                emitting)
        if 'zero_zero' in result:
            self.store.write(lambda: emission.plot(
                result, self.store.folder / f'{self.name}-bands.png'))

    def _at_both_minima(self, result: RelaxResult, absorbing: Calculator,
                        emitting: Calculator) -> None:
        """Add the vertical energies in a solvent, and the refined ones."""
        at_emission = emitting.vertical()
        if self.store.arguments.get('solvent'):
            result.update(emission.in_solvent(result, absorbing.vertical().absorption,
                                              at_emission.emission))
        if self.refine:
            self.minima.reporter.say(f'Refining {result["state"]} at both minima.')
            result['refined'] = emission.refined(result, absorbing, emitting,
                                                 at_emission, _FINAL, self.spin_orbit)


def _file_name(request: Request) -> str:
    if not request.excited:
        return 'ground'
    name = re.sub(r'[^\w+-]+', '-', request.label().replace('->', '-to-')).strip('-')
    if request.occupations is None and request.method.name == 'auto':
        return name
    return f'{name}-{digest(request.arguments())[:6]}'
