"""Where a state absorbs and where it emits: both minima, and their vibrations."""
import warnings
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import units

from gpaw_domom.adapter.gaussian import gaussian_basis
from gpaw_domom.analysis.intensity import best_strength
from gpaw_domom.calculator.steps import Preview, multiplicity
from gpaw_domom.errors import Argument, InputError, LimitWarning, Option, check_positive
from gpaw_domom.files import write_json
from gpaw_domom.geometries.oscillators import NM, Broadening
from gpaw_domom.procedures import bands as both_bands
from gpaw_domom.procedures import emission
from gpaw_domom.procedures.emission import RelaxResult
from gpaw_domom.procedures.following import FORMAT
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.minima import (
    BOND_BASIS,
    BOND_LMAX,
    VACUUM,
    Minima,
    Minimum,
    last_of_each_warning,
    takes_bond_basis,
)
from gpaw_domom.procedures.names import Names, file_name, named_states, requests_of
from gpaw_domom.procedures.products import broadening_for
from gpaw_domom.procedures.records import record_of
from gpaw_domom.procedures.samples import SampleFolder, is_staged
from gpaw_domom.readers.measured import Measured, Sources, read_all
from gpaw_domom.reports import Record, Report, Table, reported, with_unit
from gpaw_domom.states.request import Request
from gpaw_domom.version import VERSION

_ENERGIES = {'absorption': 'absorption', 'emission': 'emission',
             'adiabatic': 'adiabatic', 'zero_phonon_line': 'zero-phonon line',
             'zero_zero': '0-0', 'stokes_shift': 'Stokes shift'}


class _Extras(NamedTuple):
    """What is wanted of each state, beyond its minimum."""

    refine: bool
    spin_orbit: bool
    bands: bool
    broadening: Broadening
    refractive_index: float | None
    measured: Sequence[Measured]


def relax(structure: Structure, state: Names, *, frequencies: bool = False,
          fmax: float = 0.01, output: str | Path = 'relax', vacuum: float | None = None,
          progress: bool = True, refine: bool = False, spin_orbit: bool = False,
          threads: int | None = None, bands: bool = False,
          temperature: float | None = None, refractive_index: float | None = None,
          measured: Sources = None, **arguments: object) -> RelaxResult:
    """Relax the ground state, name the state there, and relax that too.

    Returns the absorption, emission and adiabatic energies and more, as a dictionary.
    With refine, it also has those of the spectrum's method at the same minima.
    spin_orbit implies refine, and gives a triplet its radiative lifetime too.  bands
    adds the shapes of both bands, at a temperature in K, and the radiative lifetime in
    a host of a refractive index.  Their plot shows the measured spectra of some files.
    Other arguments are GPAW's; the defaults are PBE, smooth=True and dzp, or with
    refine def2-TZVP.  The output folder gets each step, and a second call goes on where
    the first stopped.  For a list of states, it gives the first, and all as
    'states'."""
    check_positive('fmax', fmax, 'eV/Å')
    _check_for_bands(bands, refractive_index, measured if not frequencies else None)
    curves = read_all(measured)
    requests, refine = requests_of(named_states(state, arguments)), refine or spin_orbit
    staged = is_staged(Path(output), default=refine)
    with using_threads(threads):
        job = Job(structure, {'xc': 'PBE', 'smooth': True, 'vacuum': vacuum,
                              **arguments}, output, progress, as_given=True)
        broadening = broadening_for(job.atoms, bands, temperature)
        wishes = _Extras(refine, spin_orbit, bands, broadening, refractive_index,
                         curves)
        if not job.has_named_basis and takes_bond_basis(job.atoms, staged):
            job.use_basis(gaussian_basis(BOND_BASIS, job.lmax or BOND_LMAX))
        folder = SampleFolder(Path(output), job.arguments, staged)
        preview = Preview(folder.store.calculator, job.put_in_box(otherwise=VACUUM))
        for request in requests:
            preview.check(request)
            if refine:
                preview.check_spectrum(request, folder.final, spin_orbit)
        minima = Minima(job.atoms, folder, job.reporter, fmax, frequencies)
        with last_of_each_warning():
            ground = minima.ground()
            results = [_result(minima, ground, request, wishes) for request in requests]
    excited = [result for result in results if 'absorption' in result]
    job.check_diffuse({**result, 'name': result['state']} for result in excited)
    if frequencies and job.basis.lower() in ('sz', 'szp', 'dz', 'dzp'):
        warnings.warn(LimitWarning(
            f'Frequencies in {job.basis} are off by about 30 cm⁻¹, and by up to 100. '
            'For better ones, use ', Argument('basis', BOND_BASIS), '.'), stacklevel=2)
    job.structure_kind, first = None, (excited or results)[0]
    reports = [job.report(
        result['multiplicity'], [result['state'], result.get('kind')], _tables(result),
        {**first, 'states': results},
        'minima in equilibrium, vertical absorption and emission')
               for result in results]
    if isinstance(state, list | tuple):
        first = first.copy()
        first['states'] = results
    return reported(first, Report(
        [*(block for report in reports for block in report.blocks),
         f'The trajectories and all results are in {output}.'], reports[0].json))


def _check_for_bands(bands: bool, refractive_index: object, measured: Sources) -> None:
    for name, value in (('refractive_index', refractive_index), ('measured', measured)):
        if value is not None and not bands:
            raise InputError(Option(name), ' is for the bands. Add ',
                             Argument('bands', True), '.')
    if refractive_index is not None and not (isinstance(refractive_index, Real)
                                             and 1 <= float(refractive_index) < np.inf):
        raise InputError(Argument('refractive_index', refractive_index),
                         ' is that of no host. Give a number from 1 on.')


def _result(minima: Minima, ground: Minimum, request: Request,
            wishes: _Extras) -> RelaxResult:
    store, name, calc = minima.folder.store, file_name(request), ground.calculator()
    result: RelaxResult = {
        'format': FORMAT, 'version': VERSION, 'state': request.label(),
        'charge': calc.solution.charge_and_multiplicity[0],
        'multiplicity': multiplicity(calc), 'ground_energy': ground.sample['energy'],
        'ground_positions': ground.sample['positions']}
    if ground.modes is not None:
        result['ground_frequencies'] = (ground.modes.energy_m / units.invcm).tolist()
    if request.excited:
        state = minima.excited(name, request, ground)
        result.update(emission.energies(state.surface.path[0], state.sample,
                                        ground.sample, ground.atoms.pbc.any()))
        record = record_of(state.calculator(), name)
        result.update({'excitation': record['excitation'], 'spin': record['spin'],
                       'symmetry': record['symmetry'], 'kind': record['kind'],
                       'lacks_diffuse': record['lacks_diffuse']})
        result.update(emission.changes(ground.atoms, state.atoms))
        if ground.modes is not None and state.modes is not None:
            result.update(emission.vibronic(result, ground.modes, state.modes))
        _add_transitions(result, minima, ground, state, request, wishes)
    store.write(lambda: write_json(store.folder / f'{name}-result.json', result, 1))
    return result


def _add_transitions(result: RelaxResult, minima: Minima, ground: Minimum,
                     state: Minimum, request: Request, wishes: _Extras) -> None:
    """All that needs the state at both minima again, or more force calls."""
    emitting, strength = state.calculator(), None
    in_solvent = minima.folder.store.arguments.get('solvent')
    is_cell = bool(ground.atoms.pbc.any())
    if in_solvent or wishes.refine or (wishes.bands and not is_cell):
        absorbing = ground.calculator().excite(**request.arguments())
    if in_solvent or wishes.refine or wishes.bands:
        vertical = emitting.vertical()
    if in_solvent:
        result.update(emission.in_solvent(result, absorbing.vertical().absorption,
                                          vertical.emission))
    if wishes.refine:
        minima.reporter.say(f'Refining {result["state"]} at both minima.')
        result['refined'] = emission.refined(result, absorbing, emitting, vertical,
                                             minima.folder.final, wishes.spin_orbit)
    if wishes.bands:
        result.update(emission.radiative(result, emitting, vertical,
                                         wishes.refractive_index))
        if not (is_cell or request.spin.flips):
            strength = (result['refined']['oscillator_strength'] if wishes.refine
                        else best_strength(absorbing.solution))
    if wishes.bands or state.modes is not None:
        found = both_bands.of_minima(result, ground, state, wishes.broadening, strength,
                                     minima.reporter)
        result['model_applies'] = found['model_applies']
        if wishes.bands:
            result['bands'] = {**found, 'lifetime': result['lifetime']}
        both_bands.write(found, result['state'], is_cell, wishes.broadening.line,
                         wishes.measured, minima.folder.store, file_name(request))


def _energies(heading: str, values: Record) -> Table:
    return Table([heading, 'energy/eV', 'nm'], [
        [title, f'{energy:.3f}', '' if key == 'stokes_shift' else f'{NM / energy:.0f}']
        for key, title in _ENERGIES.items()
        if isinstance(energy := values.get(key), float)])


def _tables(result: RelaxResult) -> Iterator[Table | str]:
    if 'absorption' not in result:
        yield f'The ground state has its minimum at {result["ground_energy"]:.4f} eV.'
    else:
        yield _energies('', result)
        if refined := result.get('refined'):
            yield _energies(f'refined with {refined["xc"]}', refined)
            if refined['lifetime'] and 'bands' not in result:
                yield f'The radiative lifetime is {with_unit(refined["lifetime"])}.'
        if 'bands' in result:
            yield from both_bands.tables(result)
        yield emission.table_of_changes(result['bonds'], result['angles'],
                                        'ground state', 'excited state')
    columns = {title: [f'{abs(x):.{digits}f}' + 'i' * (x < 0) for x in column]
               for column, title, digits in [
                   (result.get('ground_frequencies'), 'ground state/cm⁻¹', 0),
                   (result.get('ground_huang_rhys'), 'S, emission', 2),
                   (result.get('frequencies'), 'excited state/cm⁻¹', 0),
                   (result.get('huang_rhys'), 'S, absorption', 2)]
               if column is not None}
    if columns:
        yield Table(list(columns), list(zip_longest(*columns.values(), fillvalue='')),
                    ())
