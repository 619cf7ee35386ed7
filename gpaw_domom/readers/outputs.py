"""The outputs of other programs: each geometry, with its own job's charge and spin.

Gaussian's go through ASE, ORCA's and NWChem's are read here, and all others by cclib.
"""
import io
import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.data import atomic_masses_common, atomic_names, chemical_symbols
from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.readers import charges
from gpaw_domom.readers.charges import SILENT, Frame, Stated
from gpaw_domom.readers.jobs import Ledger
from gpaw_domom.readers.listing import Listing, Site, isotope_mass

_JOB = re.compile(r'(?m)^(?= Link1:  Proceeding| Entering Gaussian System)')
# As Gaussian, ORCA, Q-Chem and Psi4 echo one from their input.  Psi4 also begins the
# lines of its iterations with @, so that form needs an element and no whole number.
_GHOST = re.compile(
    r'(?m)^(?: [A-Za-z]{1,2}-[Bb][Qq]\b|\|\s*\d+>\s*[A-Za-z]{1,2}\s*:'
    r'|[ \t]*(?:@(?!CC\b|CI\b)[A-Za-z]{1,2}|G[Hh]\([A-Za-z]{1,2}\))'
    r'(?:[ \t]+[-+]?\d*\.?\d+){3}(?:[ \t]+\d+\.\d+)?[ \t]*$)')
_ORCA = re.compile(
    r'(?P<job>JOB NUMBER\s+\d+|COMPOUND JOB\s+\d+)'
    r'|CARTESIAN COORDINATES \(ANGSTROEM\)[ \t]*\n-+[ \t]*\n(?P<rows>(?:.*\S.*\n)+)'
    r'|Total Charge\s+Charge\s+\.+\s*(?P<charge>-?\d+)\s+Multiplicity\s+Mult\s+\.+\s*'
    r'(?P<multiplicity>\d+)'
    r'|(?P<ghost>\n[ \t]*\d+ (?!XX|DA)[A-Z][a-z]?'
    r'[ \t]+0\.0000[ \t]+\d+[ \t]+\d+\.\d{3} )')
_ORCA_ECHO = re.compile(r'(?m)^\|\s*\d+>\s*\*\s*[A-Za-z]+\s+([-+]?\d+)\s+(\d+)')
_NWCHEM = re.compile(
    r'Output coordinates in .*scale by\s+(?P<scale>[\d.]+).*\n\s*No\..*\n[- ]+\n'
    r'(?P<rows>(?:.*\S.*\n)+)'
    r'|open shells\s*=\s*(?P<open>\d+)\s+charge\s*=\s*(?P<scf_charge>-?[\d.]+)'
    r'|alpha electrons\s*=\s*(?P<alpha>\d+)\s+beta\s+electrons\s*=\s*(?P<beta>\d+)\s+'
    r'charge\s*=\s*(?P<uhf_charge>-?[\d.]+)'
    r'|Charge\s*:\s*(?P<charge>-?[\d.]+)\s+Spin multiplicity\s*:\s*(?P<spin>\w+)')
_SPIN_NAMES = ('singlet', 'doublet', 'triplet', 'quartet', 'quintet', 'sextet',
               'septet', 'octet')


def multiplicity_named(word: str) -> int | None:
    """From a number, or a word such as 'triplet'."""
    if word.lower() in _SPIN_NAMES:
        return _SPIN_NAMES.index(word.lower()) + 1
    return abs(int(word)) if word.lstrip('-').isdecimal() else None


def is_gaussian_output(text: str) -> bool:
    """By its first line."""
    return 'Entering Gaussian System' in text[:100_000]


def ghost_error(path: Path) -> InputError:
    """For a file that has such an atom."""
    return InputError(f'{path} has a ghost atom, which has basis functions and no '
                      'nucleus. Save the structure without it.')


def _refuse_ghosts(text: str, path: Path) -> None:
    if _GHOST.search(text):
        raise ghost_error(path)


def read_gaussian_output(text: str, path: Path,
                         by_ase: Callable[[str], list[Atoms]]) -> list[Frame]:
    """ASE stops at the end of the first job, so it gets one at a time."""
    _refuse_ghosts(text, path)
    frames: list[Frame] = []
    for job in _JOB.split(text):
        stated = charges.from_keywords(job)
        weights = re.findall(r'(?m)^ IAtWgt=(.*)', job.split('Leave Link  101')[0])
        for atoms in by_ase(job) if ' orientation:' in job else ():
            atoms = atoms[atoms.numbers > 0]  # without the dummies
            set_isotopes(atoms, ' '.join(weights).split(), path)
            frames.append(Frame(atoms, SILENT if stated.charge is None else stated))
    return frames


def set_isotopes(atoms: Atoms, mass_numbers: list[str], path: Path) -> None:
    """Gaussian lists them for all atoms; the commonest is no choice of the user's."""
    chosen = [int(word) for word in mass_numbers if word != '0']
    for atom, value in zip(atoms, chosen, strict=False):
        if len(chosen) == len(atoms) and value != round(
                atomic_masses_common[atom.number]):
            atom.mass = isotope_mass(atom.symbol, value, str(path))


def _read_orca(text: str, path: Path) -> list[Frame]:
    ledger = Ledger()
    for found in _ORCA.finditer(text):
        if found['ghost']:
            raise ghost_error(path)
        if found['job']:
            ledger.new_job()
        elif found['rows']:
            ledger.geometry(Listing([Site.from_row(row, str(path)) for row
                                     in found['rows'].splitlines()]).atoms())
        else:
            ledger.electrons(Stated(int(found['charge']), int(found['multiplicity'])))
    # A semiempirical job has them only in the echo of its input.
    if len(echoed := set(_ORCA_ECHO.findall(text))) == 1 and all(
            frame.stated == SILENT for frame in ledger.frames):
        (charge, multiplicity), = echoed
        return [Frame(atoms, Stated(int(charge), int(multiplicity)))
                for atoms, _ in ledger.frames]
    return ledger.frames


def nwchem_element(tag: str) -> str:
    """A tag begins with the element's symbol or its name."""
    for symbol, name in zip(chemical_symbols[1:], atomic_names[1:], strict=True):
        if tag.lower().startswith(name.lower()):
            return str(symbol)
    if re.match(r'(?i)bq[a-z]', tag):
        return f'@{tag[2:]}'
    is_known = tag[:2].capitalize() in (*chemical_symbols, 'Bq')
    return tag[:2] if is_known else tag[:1]


def _read_nwchem(text: str, path: Path) -> list[Frame]:
    ledger = Ledger()
    for found in _NWCHEM.finditer(text):
        if found['rows']:
            rows = [row.split() for row in found['rows'].splitlines()]
            ledger.geometry(Listing([
                Site.from_row(' '.join([nwchem_element(words[1]), *words[-3:]]),
                              str(path), Bohr * float(found['scale']))
                for words in rows]).atoms())
        elif found['open']:
            ledger.electrons(Stated(float(found['scf_charge']), int(found['open']) + 1))
        elif found['alpha']:
            ledger.electrons(Stated(float(found['uhf_charge']),
                                    abs(int(found['alpha']) - int(found['beta'])) + 1))
        else:
            ledger.electrons(Stated(float(found['charge']),
                                    multiplicity_named(found['spin'])))
    return ledger.frames


def _stated_by(parsed: object) -> Stated:
    charge, multiplicity = (getattr(parsed, name, None) for name in ('charge', 'mult'))
    return SILENT if charge is None else Stated(
        float(charge), None if multiplicity is None else int(multiplicity))


def _atoms_of(number_a: list[int], position_av: list[list[float]]) -> Atoms:
    real_a = np.array(number_a) > 0
    return Atoms(np.array(number_a)[real_a], np.array(position_av)[real_a])


def _by_cclib(text: str, path: Path) -> list[Frame] | None:
    """It parses everything, and keeps the last charge alone.  So it is watched section
    by section, and goes on past one that it fails on."""
    import cclib
    if (job := cclib.io.ccopen(io.StringIO(text), loglevel=logging.CRITICAL)) is None:
        return None
    program, ledger, extract = type(job).__name__, Ledger(), job.extract
    failures: list[Exception] = []
    seen: list[object] = [None, SILENT]  # the last positions, and electrons

    def watched(parser: object, lines: object, line: str) -> None:
        try:
            extract(lines, line)
        except (StopIteration, cclib.parser.logfileparser.StopParsing):
            raise
        except Exception as error:  # each of its parsers fails in its own way
            failures.append(error)
        known, number_a = getattr(job, 'atomcoords', []), getattr(job, 'atomnos', [])
        if len(known) and known[-1] is not seen[0] and (
                0 < len(known[-1]) == len(number_a)):
            seen[0] = known[-1]
            ledger.geometry(_atoms_of(number_a, known[-1]))
        if (stated := _stated_by(job)) != seen[1]:
            seen[1] = stated
            ledger.electrons(stated)

    job.extract = watched.__get__(job)
    try:
        data = job.parse()
        frames = [Frame(_atoms_of(data.atomnos, position_av), _stated_by(data))
                  for position_av in getattr(data, 'atomcoords', [])]
    except Exception as error:
        failures.append(error)
        frames = ledger.frames
    if frames and len({frame.stated for frame in ledger.frames}) > 1:
        # cclib corrects the last job's charge for core potentials, and no other's.
        frames = ledger.frames if frames[-1].stated == seen[1] else frames[-1:]
    if failures:
        failure = (f'cclib has failed on a part of {path}, an output of {program} '
                   f'({type(failures[0]).__name__}: {failures[0]})')
        if not frames:
            raise InputError(f'{failure}, and found no structure. Save that as an xyz '
                             'file.')
        warnings.warn(f'{failure}. The atoms are taken from the rest: check that they '
                      'are the last ones.', stacklevel=2)
    return frames


def read_output(text: str, path: Path, by_cclib: bool) -> list[Frame] | None:
    """None if it is of no program that is known.  cclib takes any mention of a program
    for its output, so it is asked only if that is wanted."""
    head = text[:100_000]
    if re.search(r'\* O   R   C   A \*', head):
        reader = _read_orca
    elif 'Northwest Computational Chemistry Package' in head:
        reader = _read_nwchem
    elif by_cclib:
        _refuse_ghosts(text, path)
        return _by_cclib(text, path) or None
    else:
        return None
    _refuse_ghosts(text, path)
    if not (frames := reader(text, path)):
        raise InputError(f'{path} is an output that has no coordinates. Its job may '
                         'have stopped early: give its input.')
    return frames
