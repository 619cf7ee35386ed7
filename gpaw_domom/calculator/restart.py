"""Restart files: a .gpw file with one more section, ``domom``.

docs/files.rst describes the format.  Orbitals and Hamiltonians are stored
in the atomic basis, and that basis with them, so a file needs nothing of
the machine that wrote it but the same PAW datasets.
"""
import json
from pathlib import Path

from ase.io import ulm
from ase.io.trajectory import read_atoms

from gpaw_domom.adapter import gpw
from gpaw_domom.adapter.host import DFT, Logger
from gpaw_domom.adapter.parameters import Arguments, Settings
from gpaw_domom.arrays import Array
from gpaw_domom.calculator.packing import (
    Codec,
    listed,
    numbered,
    pack_trail,
    unpack_trail,
    write_nested,
)
from gpaw_domom.errors import InputError, OldIntegralsWarning, UnsupportedError
from gpaw_domom.functionals.system import System
from gpaw_domom.readers.charges import stamp
from gpaw_domom.states.convergence import Rules
from gpaw_domom.states.diagnostics import warn
from gpaw_domom.states.ground import Ground, GroundOptions
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import GroundState, Solution
from gpaw_domom.states.solvation import for_excited
from gpaw_domom.version import VERSION

FORMAT = 3


def write(path: str | Path, solution: Solution, dft: DFT, settings: Settings,
          precision: str, projections: bool) -> None:
    """A sealed file of the solution, with GPAW's own sections."""
    system, codec = solution.system, Codec(solution.system)
    setups = system.builder.setups
    all_species = list(setups.setups.values())
    ground = solution.ground.known
    section = {
        'format': FORMAT, 'version': VERSION,
        'request': json.dumps(solution.request.arguments(), default=int),
        'kind_of_atom': [all_species.index(dataset) for dataset in setups],
        'kinds': numbered(
            {'symbol': s.symbol, 'fingerprint': s.fingerprint,
             'basis_name': s.basis.name, 'basis': gpw.packed_basis(s)}
            for s in all_species),
        'ground': ground and codec.pack(ground.point, ground.history, ground.cost),
        'ground_trail': pack_trail(solution.ground.trail),
        'determinants': numbered(map(codec.pack_determinant, solution.determinants))}
    arguments = {**settings.storable(), 'eigensolver': {'name': 'domom'}}
    atoms = dft.atoms.copy()
    atoms.info = {}  # a user's may hold what no file can
    stamp(atoms, *solution.charge_and_multiplicity)
    with gpw.writing(path, dft, atoms, arguments, precision, projections) as writer:
        write_nested(writer.child('domom'), section)


def is_ours(path: Path) -> bool:
    """Raises if the file is missing, damaged or of a newer format."""
    if not path.is_file():
        raise FileNotFoundError(f'There is no file {path}.')
    try:
        with ulm.Reader(path) as reader:
            tag = reader.get_tag()
            version = reader.domom.format if 'domom' in reader else None
    except Exception as error:  # a damaged header fails in many ways
        raise gpw.damaged(path, 'its index cannot be read') from error
    if tag.lower() != 'gpaw':
        raise gpw.damaged(path, f'it is tagged {tag!r}')
    if version is not None and version > FORMAT:
        raise UnsupportedError(
            f'{path} has format version {version}, and this gpaw-domom reads '
            f'up to {FORMAT}. Upgrade gpaw-domom to open the newer format.')
    if (version is not None or gpw.has_seal(path)) and not gpw.is_intact(path):
        raise gpw.damaged(path, 'its checksum is wrong')
    return version is not None


def read(path: Path, changes: Arguments,
         log: Logger) -> tuple[Solution, Rules, dict[str, Array]]:
    """The solution, the rules to go on by, and GPAW's stored results."""
    with ulm.Reader(path) as reader:
        section = reader.domom.asdict()
        atoms = read_atoms(reader.atoms)
        arguments = {**reader.parameters.asdict(), 'eigensolver': None, **changes}
        all_species = listed(section['kinds'])
        bases = [gpw.unpacked_basis(k['symbol'], k['basis_name'], k['basis'],
                                    log.comm) if 'basis' in k else None
                 for k in all_species]
        settings = Settings.from_stored(arguments, {
            a: bases[species] for a, species in enumerate(section['kind_of_atom'])
            if bases[species] is not None})
        request = Request.checked(**json.loads(section['request']))
        system = System.create(atoms, settings, log, request.terms)
        for a, species in enumerate(section['kind_of_atom']):
            if system.builder.setups[a].fingerprint != all_species[species].get(
                    'fingerprint'):
                raise InputError(
                    f'{path} was computed with another PAW dataset for '
                    f'{atoms.symbols[a]}. Put that one on GPAW_SETUP_PATH.')
        fields = gpw.read_fields(reader, system.builder)
        results = gpw.read_results(reader)

    codec = Codec(system)
    rules = Rules.from_arguments(settings.arguments, log, {})
    determinants = list(map(codec.unpack_determinant, listed(section['determinants'])))
    determinants[0].point.details = fields
    known = (Ground.at(system, *codec.unpack(section['ground']))
             if 'ground' in section else None)
    if codec.other_integrals:
        warn(OldIntegralsWarning(
            f'{path} was written by a release whose integrals were inexact for this '
            'basis. Its energies are shown as stored, but may be far off: compute them '
            'again with a new calculator.'), rules)
    ground = GroundState(system, GroundOptions.of(request), rules, known,
                         unpack_trail(section.get('ground_trail', {})))
    if request.excited:
        system = for_excited(system, ground)
    return Solution(system, request, ground, determinants), rules, results
