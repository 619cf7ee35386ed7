"""The vertical spectrum of a structure: the command ``spectrum``."""
import warnings
from dataclasses import replace
from pathlib import Path
from typing import cast

from ase import Atoms

from gpaw_domom.adapter.contractions import covers
from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.calculator.steps import Preview, multiplicity, point_group
from gpaw_domom.errors import Argument, LimitWarning, held_back
from gpaw_domom.functionals.final import FITTED, HYBRIDS, final_name
from gpaw_domom.geometries.boxes import boxed
from gpaw_domom.procedures.absorption import with_bands
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.prerelax import relax_first
from gpaw_domom.procedures.products import broadening_for
from gpaw_domom.procedures.searches import SharedSearch
from gpaw_domom.readers.measured import Sources, read_all
from gpaw_domom.reports import leading
from gpaw_domom.spectrum import solve
from gpaw_domom.spectrum.basis import rydberg_onset, wants_diffuse
from gpaw_domom.spectrum.opensinglets import is_open_singlet
from gpaw_domom.spectrum.results import Spectrum
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states.ordinals import FIVE, Goal, Wanted
from gpaw_domom.states.request import Request

_FOLDER_FORMAT = 2  # of spectrum.json
_LARGE, _COMPACT = 30, 'def2-SVP'  # atoms, and their basis for valence states
_KRYPTON = 36
_AS_GIVEN = ("The bands take this structure for the ground state's minimum. If it is "
             'none, relax it first.')
_FILE_COLUMNS = ['name', 'spin', 'symmetry', 'kind', 'excitation_energy', 'wavelength',
                 'oscillator_strength', 'lifetime', 'pairs']
_BAND_COLUMNS = ['maximum', 'zero_zero', 'huang_rhys', 'gaussian']


def vertical_spectrum(structure: Structure, *, singlets: int = FIVE,
                      triplets: int = FIVE, quartets: int = 0,
                      open_singlets: bool = False,
                      below: float | None = None,
                      xc: str | None = None, spin_orbit: bool = False,
                      relax: bool = False, bands: bool = False,
                      temperature: float | None = None, measured: Sources = None,
                      output: str | Path | None = None,
                      threads: int | None = None, progress: bool = True,
                      **arguments: object) -> Spectrum:
    """The lowest singlets and triplets, with the best energies and intensities.

    below, in eV, takes the place of both counts.  A doublet may also have quartets,
    and a triplet the singlets of its two open orbitals.  xc is the final functional: by
    default PBE-ST, or the one that the output folder was begun with.  With relax, the
    ground state is relaxed first.  bands gives each bright state its own shape, at a
    temperature in K.  The plot also shows the measured spectra of some files.  Other
    arguments are GPAW's, with vacuum, magmom and lmax as the command's options.  For
    example::

        print(vertical_spectrum('smiles:C=O', relax=True, solvent='water'))
    """
    wanted = Wanted.checked(singlets, triplets, below, quartets, open_singlets)
    stored_choices, xc = () if xc else HYBRIDS, final_name(xc or FITTED)
    curves = read_all(measured)
    with using_threads(threads):
        job = Job(structure, arguments, output, progress, basis=None, vertical=True,
                  final=xc)
        broadening = broadening_for(job.atoms, bands, temperature)
        if bands and job.output is None:
            job.file('band', '.csv')  # must be writable
        if spin_orbit or job.ground_options['sic']:  # their errors need no relaxation
            Preview(GPAW(**{**job.arguments, 'txt': None}),
                    boxed(job.atoms, job.vacuum)).check_spectrum(
                Request.checked(**job.ground_options), xc, spin_orbit)
        if relax:
            relax_first(job)
        early = None if job.has_named_basis else _in_compact_basis(job, wanted)
        is_compact = early is not None
        search = SharedSearch(job, 'spectrum', _FOLDER_FORMAT, xc,
                              alternatives=stored_choices)
        xc = str(search.more)
        # A log shows all of the work.  Else only the search holds that memory.
        search.early_ground, early = None if job.arguments['txt'] else early, None
        spectrum = search.in_a_wide_box(lambda ground: solve.spectrum(
            ground.survey(), wanted, xc, spin_orbit, search.run, bands), relax)
        if bands:
            spectrum = with_bands(spectrum, job, broadening)
    records, ground, job.final = spectrum.records(), search.ground, spectrum.xc
    if is_compact:
        _check_onset(spectrum, ground)
    _check_method(spectrum, job.atoms)
    job.check_diffuse(state._asdict() for state in spectrum.states)
    search.write_table('spectrum.csv', (
        {**record, 'pairs': leading(state.pairs, SETTINGS.telling)}
        for state, record in zip(spectrum.states, records, strict=True)),
        _FILE_COLUMNS + _BAND_COLUMNS * bands)
    group, mixed = point_group(ground), spectrum.spin_orbit
    energies = [state.excitation_energy for state in spectrum.states] or [0.0]
    curves = [one.beside(min(energies) - 1, max(energies) + 1) for one in curves]
    return replace(spectrum, measured=curves, report=job.report(
        multiplicity(ground), [group],
        [*spectrum.report.blocks[1:], _AS_GIVEN * (bands and not relax),
         'The singlets have the energies of PBE.' * open_singlets],
        {'point_group': group, 'ground_symmetry': ground.state.symmetry,
         'coupled': spectrum.coupled, 'ground_degeneracy': spectrum.ground_degeneracy,
         'states': records,
         **({'band': spectrum.band} if bands else {}),
         **({**mixed._asdict(), 'levels': [level._asdict() for level in mixed.levels]}
            if mixed else {})}))


def _in_compact_basis(job: Job, wanted: Wanted) -> Calculator | None:
    """A large molecule keeps it if its ground state in it promises valence states."""
    if len(job.atoms) < _LARGE or job.atoms.pbc.any() or not all(
            covers(_COMPACT, symbol) for symbol in job.basis_names):
        return None
    job.reporter.say(f'Trying {_COMPACT}, as the molecule is large.')
    job.use_basis(_COMPACT)
    with held_back() as caught:
        calc = GPAW(**{**job.arguments, 'txt': None, 'communicator': serial_comm})
        calc.get_potential_energy(job.put_in_box())
        if wants_diffuse(calc.solution.ground.get(),
                         Wanted(*wanted[:3]).goals(1) or [Goal(1, 1)]):
            job.reporter.say('Some of the states may be Rydberg ones: taking a diffuse '
                             'set.')
            job.use_basis(None)
            caught.clear()
            return None
    job.reporter.say(f'The states are valence ones: keeping {_COMPACT}. For four '
                     'dyes of 16 to 21 atoms, it was within 0.15 eV of aug-cc-pVDZ.')
    return cast(Calculator, calc)


def _check_onset(spectrum: Spectrum, ground: Calculator) -> None:
    onset = rydberg_onset(ground.solution.ground.get())
    if names := [one.name for one in spectrum.states if one.excitation_energy > onset]:
        warnings.warn(LimitWarning(
            f'Rydberg states begin near {onset:.1f} eV, and {_COMPACT} has none, so '
            f'some may be missing below {", ".join(names)}. Use ',
            Argument('basis', 'aug-cc-pVDZ'), '.'), stacklevel=3)


def _check_method(spectrum: Spectrum, atoms: Atoms) -> None:
    heavy = ', '.join(dict.fromkeys(atoms.symbols[atoms.numbers > _KRYPTON]))
    if impure := [state.name for state in spectrum.states if state.impure_spin]:
        warnings.warn(LimitWarning(
            f'The determinant of {", ".join(impure)} is partly of a higher spin, and '
            'may lie up to 1.5 eV too low.'), stacklevel=3)
    if not (spectrum.coupled or all(map(is_open_singlet, spectrum.states))):
        system = 'a periodic cell' if atoms.pbc.any() else 'an open shell'
        warnings.warn(LimitWarning(
            f'The states of {system} are not coupled: each has the final energy of its '
            'own determinants, and one that mixes several pairs is described badly.'),
            stacklevel=3)
    elif heavy and spectrum.coupled and not spectrum.spin_orbit:
        warnings.warn(LimitWarning(
            f'Spin-orbit coupling matters for {heavy}: it mixes singlets with '
            'triplets, and can move them by tenths of an eV. Add ',
            Argument('spin_orbit', True), '.'), stacklevel=3)
