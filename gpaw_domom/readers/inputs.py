"""The input files of NWChem, Psi4 and GAMESS, and GAMESS's punch files."""
import re
from pathlib import Path

from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.readers import jobs
from gpaw_domom.readers.charges import SILENT, Frame, Stated
from gpaw_domom.readers.listing import Listing, Site, isotope_mass, number
from gpaw_domom.readers.outputs import multiplicity_named, nwchem_element
from gpaw_domom.readers.sanity import check_atom_count
from gpaw_domom.readers.zmatrix import Coordinates, variables

_NWCHEM_UNITS = {'an': 1.0, 'au': Bohr, 'at': Bohr, 'bo': Bohr, 'nm': 10.0, 'na': 10.0,
                 'pm': 0.01, 'pi': 0.01}  # in Å, by their first letters
_NWCHEM_GEOMETRY = re.compile(r'(?ims)^[ \t]*geometry\b([^={\n]*)$(.*?)^[ \t]*end\b')
_PSI4_MOLECULE = re.compile(r'(?ims)^[ \t]*molecule\b[\w \t]*\{(.*?)\}'
                            r'|\bgeometry\(\s*(?:"""|\'\'\')(.*?)(?:"""|\'\'\')')
_PSI4_DIRECTIVE = re.compile(r'(?i)\s*(units?|symmetry|no_?com|no_?reorient)\b')
_TWO_INTEGERS = re.compile(r'\s*([-+]?\d+)[\s,]+(\d+)\s*')
_GAMESS_ATOM = re.compile(r'(?m)^[ \t]*\S+[ \t]+(-?\d+)\.?\d*'
                          r'((?:[ \t]+[-+]?\d*\.\d*\S*){3})[ \t]*$')


def _only_unique_atoms(path: Path, group: str) -> InputError:
    return InputError(f'{path} has the point group {group}, and so may list the unique '
                      'atoms alone. Give the output of its job, or all atoms in C1.')


def is_nwchem(text: str) -> bool:
    """A molecule's input; ASE reads a crystal's."""
    return bool(_NWCHEM_GEOMETRY.search(text.replace(';', '\n'))
                and not re.search(r'(?im)^[ \t]*system\s+crystal', text))


def read_nwchem(text: str, path: Path) -> list[Frame]:
    """A frame for each task that has a structure or a charge of its own."""
    text = re.sub('#.*', '', text).replace(';', '\n')
    jobs.warn_of_surroundings(r'\b(cosmo|bq)\s*\n', text, path)
    frames: list[Frame] = []
    atoms, stated = None, Stated()
    tasks = re.split(r'(?im)^[ \t]*task\b.*', text)
    for task in tasks[:-1] or tasks:
        for block in _NWCHEM_GEOMETRY.finditer(task):
            atoms = _nwchem_listing(block[1], block[2], path).atoms()
        # In its own blocks, "singlet" names excited states.
        task = re.sub(r'(?ims)^[ \t]*(tddft|geometry)\b.*?^[ \t]*end\b', '', task)
        for key, value in re.findall(
                r'(?im)^[ \t]*(charge|mult|nopen|\w+[lt]et\b)[ \t]*([-+.\d]*)[ \t]*$',
                task):
            if key.lower() == 'charge':
                stated = stated._replace(charge=number(value, f'{path}, charge'))
            elif key.lower() == 'nopen':
                stated = stated._replace(multiplicity=int(value) + 1)
            elif multiplicity := multiplicity_named(value or key):
                stated = stated._replace(multiplicity=multiplicity)
        if atoms is not None and not (frames and frames[-1] == (atoms, stated)):
            frames.append(Frame(atoms.copy(), stated))
    return frames


def _nwchem_listing(options: str, body: str, path: Path) -> Listing:
    unit, listing = 1.0, Listing()
    if named := re.search(r'(?i)\bunits\s+(\S+)', options):
        if (key := named[1].lower().replace('.', '')[:2]) not in _NWCHEM_UNITS:
            raise InputError(f'{path} has the unit {named[1][:30]!r}. Give it in Å.')
        unit = _NWCHEM_UNITS[key]
    rows = [row.split() for row in body.split('\n') if row.strip()]
    check_atom_count(len(rows))
    for i, (tag, *words) in enumerate(rows, 1):
        if tag.lower() == 'symmetry':
            group = [word for word in words if word.lower() != 'group'][0]
            if group.lower() != 'c1':
                raise _only_unique_atoms(path, group)
        elif tag.lower() in ('zmatrix', 'zmt', 'zmat', 'zcoord', 'load'):
            raise InputError(f"{path} has NWChem's {tag!r}, which is not read. Give "
                             'Cartesian coordinates, or the output of its job.')
        else:
            place = f'{path}, atom {i}'
            site = Site.from_row(' '.join([nwchem_element(tag), *words]), place, unit)
            if mass := re.search(r'(?i)\bmass (\S+)', ' '.join(words)):
                site.mass = number(mass[1], place)
            listing.sites.append(site)
    return listing


def is_psi4(text: str) -> bool:
    """An output echoes its input, and is none."""
    return bool(_PSI4_MOLECULE.search(text)) and 'An Open-Source Ab Initio' not in text


def read_psi4(text: str, path: Path) -> list[Frame]:
    """A frame for each molecule."""
    text = re.sub('#.*', '', text)
    jobs.warn_of_surroundings(r'\b(pcm|ddx)\s+true|\bperturb_h\b', text, path)
    frames = [_psi4_frame(found[1] or found[2] or '', path)
              for found in _PSI4_MOLECULE.finditer(text)]
    if changed := re.search(r'set_(molecular_charge|multiplicity)\(.*', text):
        return [Frame(atoms, Stated(unclear=changed[0])) for atoms, _ in frames]
    return frames


def _psi4_frame(block: str, path: Path) -> Frame:
    lines = [line for line in block.split('\n') if line.strip()]
    check_atom_count(len(lines))
    in_bohr = re.search(r'(?im)^\s*units?[\s=]+(bohr|au|a\.u\.)', block)
    lines = [line for line in lines if not _PSI4_DIRECTIVE.match(line)]
    placed = Coordinates(variables([line for line in lines if '=' in line], str(path)),
                         Bohr if in_bohr else 1.0)
    pairs = []
    for i, line in enumerate(lines, 1):
        if match := _TWO_INTEGERS.fullmatch(line):
            pairs.append((int(match[1]), int(match[2])))
        elif '=' not in line and line.strip() != '--':
            label, *words = line.replace(',', ' ').split()
            place = f'{path}, line {i} of its molecule'
            element, _, mass = label[1:].partition('@')  # a ghost begins with one
            site = Site.named((label[0] + element).split('_')[0], place)
            if mass:
                site.mass = isotope_mass(site.symbol, number(mass, place), place)
            placed.add(site, label, words, place)
    # The whole has its numbers before the first "--", if it has any.  Else they follow
    # from those of the fragments, whose spins are parallel.
    if [line.strip() for line in lines[1:2]] == ['--'] and _TWO_INTEGERS.fullmatch(
            lines[0]):
        del pairs[1:]
    return Frame(Listing(placed.sites).atoms(), Stated(
        sum(charge for charge, _ in pairs),
        1 + sum(spin - 1 for _, spin in pairs)) if pairs else Stated())


def is_gamess(text: str) -> bool:
    """An input or a punch file; an output has its input behind a prompt."""
    return re.search(r'(?im)^ ?\$DATA\b', text) is not None


def read_gamess(text: str, path: Path) -> list[Frame]:
    """A punch file has a further frame for each step of an optimization."""
    data = re.search(r'(?ims)^ ?\$DATA\b.*?\n.*?\n(.*?)\n(.*?)^\s*\$END', text)
    if data is None:
        raise InputError(f'{path} has a $DATA group with no $END. Close it.')
    if (group := data[1].split())[:1] not in (['C1'], ['c1']):
        raise _only_unique_atoms(path, ' '.join(group) or 'of no name')
    controls = re.findall(r'(?ims)^ \$CONTRL\b(.*?)\$END', text)
    keys = dict(re.findall(r'(\w+)\s*=\s*(\S+)', ' '.join(controls).upper()))
    if keys.get('COORD', 'UNIQUE') not in ('UNIQUE', 'CART', 'PRINAXIS'):
        raise InputError(f'{path} has COORD={keys["COORD"]}, which is not read. Give '
                         'Cartesian coordinates, or the output of its job.')
    stated = (Stated(int(keys.get('ICHARG', 0)), int(keys.get('MULT', 1))) if controls
              else SILENT)
    steps = re.findall(r'COORDINATES OF SYMMETRY UNIQUE ATOMS \(ANGS\)\n.*\n.*\n'
                       r'((?:.*\d[ \t]*\n)+)', text)
    ledger, unit = jobs.Ledger(), Bohr if keys.get('UNITS') == 'BOHR' else 1.0
    ledger.electrons(stated)
    for block in [data[2], *steps]:
        ledger.geometry(Listing([
            Site.from_row(f'{"@" * Z.startswith("-")}{Z if int(Z) else "X"} {position}',
                          str(path), unit)
            for Z, position in _GAMESS_ATOM.findall(block)]).atoms())
    return ledger.frames
