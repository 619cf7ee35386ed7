"""Gaussian's input files: Cartesian or a Z-matrix, with one job or several."""
import re
from pathlib import Path

from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.readers import jobs
from gpaw_domom.readers.charges import Frame
from gpaw_domom.readers.listing import DUMMY, Listing, Site, isotope_mass, number
from gpaw_domom.readers.sanity import check_atom_count
from gpaw_domom.readers.zmatrix import Coordinates, variables

Section = list[str]  # the lines between two blank ones
_HEADING = re.compile(r'\s*(variables|constants)\s*:?\s*$', re.I)
_VARIABLE = re.compile(r'\s*[A-Za-z]\w*[\s=,]+[-+]?\.?\d\S*(\s+[A-Za-z].*)?\s*$')
_LAYER = re.compile(r'\s[HML](\s+[A-Za-z].*)?$')
_MODIFIER = re.compile(r'\s*(?:([XBADL])\s+)?((?:(?:\d+|\*)\s+){1,4})'
                       r'(?:=?\s*([-+]?\d*\.\d*)\s+)?([FSABKRDH])\b.*', re.I)


def read_gaussian(text: str, path: Path) -> list[Frame]:
    """A frame for each job that has a structure or a charge of its own."""
    text = re.sub(r'(?m)^[ \t]*!.*\n|!.*', '', text)
    frames: list[Frame] = []
    for job in re.split(r'(?im)^[ \t]*--link1--[ \t]*$', text):
        if job.strip():
            frames += _job(job, frames, path)
    return frames


def _has(route: str, keyword: str, option: str) -> bool:
    """As in opt=option or opt(other, option), where an option may be cut short."""
    found = re.findall(rf'\b{keyword}\w*\s*(?:=?\s*\(([^)]*)\)|=\s*(\S+))', route, re.I)
    return any(re.search(rf'\b(?:{option})', ''.join(given), re.I) for given in found)


def _job(text: str, earlier: list[Frame], path: Path) -> list[Frame]:
    start = re.search(r'(?m)^[ \t]*#', text)
    if start is None:
        raise InputError(f'{path} has no route, the line of a Gaussian input that '
                         'starts with #. Add it, or give the file another ending.')
    first, *sections = (part.strip('\n').split('\n') for part in re.split(
        r'\n[ \t]*\n(?:[ \t]*\n)*', text[start.start():].strip()))
    route = ' '.join(first)
    jobs.warn_of_surroundings(r'\b(scrf|field|charge)\b', route, path)
    if _has(route, 'geom', 'allch'):
        return jobs.inherited(earlier, None, path)
    if len(sections) < 2:
        raise InputError(f'{path} ends early. After the route come a blank line, a '
                         'title, a blank line, the charge and multiplicity, and atoms.')
    (charges, *rows), *later = sections[1:]
    stated = jobs.charge_line(charges, str(path))
    if _has(route, 'geom', 'check|chk'):
        return jobs.inherited(earlier, stated, path)
    listing = _listing(rows, later, route, str(path))
    if _has(route, '(?:opt|geom)', 'modred|addred'):
        _apply_modifiers(listing, later, str(path))
    if _has(route, '(?:opt|geom)', 'r(ea)?d(opt|freeze)|(add|read)?gic'):
        listing.unkept = f'{path} chooses what to freeze by ReadOpt, ReadFreeze or GIC'
    if re.search(r'\breadiso', route, re.I):
        _read_isotopes(listing, later, str(path))
    return [Frame(listing.atoms(), stated)]


def _listing(rows: Section, later: list[Section], route: str, name: str) -> Listing:
    check_atom_count(len(rows))
    end = next((i for i, row in enumerate(rows) if _HEADING.match(row)), len(rows))
    rows, definitions = rows[:end], [rows[end:]] * (end < len(rows))
    for section in later[:2 - len(definitions)]:  # the variables, then the constants
        if not all(_VARIABLE.match(line) or _HEADING.match(line) for line in section):
            break
        definitions.append(section)
    lines = [line for section in definitions for line in section]
    coordinates = Coordinates(
        variables([line for line in lines if not _HEADING.match(line)], name),
        Bohr if _has(route, 'unit', r'au\b|bohr') else 1.0, _has(route, 'unit', 'rad'))
    listing = Listing(coordinates.sites)
    for i, row in enumerate(rows, 1):
        _add_row(listing, coordinates, row, f'{name}, atom {i}')
    has_constants = len(definitions) == 2 or any(
        re.match(r'\s*constants|.*\d\s+F\s*$', line, re.I) for line in lines)
    if has_constants and (_has(route, 'opt', 'z-?mat') or 'popt' in route.lower()):
        listing.unkept = f'{name} holds constants of its Z-matrix'
    return listing


def _add_row(listing: Listing, coordinates: Coordinates, row: str, place: str) -> None:
    if _LAYER.search(row) and len(row.split()) > 4:
        raise InputError(f'{place} belongs to a layer of ONIOM, and all atoms would be '
                         'computed alike. Remove the layers, or the outer atoms.')
    options = ' '.join(re.findall(r'\(([^)]*)\)', row))
    label, *words = re.sub(r'\([^)]*\)|,', ' ', row).split() or ['']
    if label.upper() == 'TV':
        if len(words) != 3 or len(listing.lattice) == 3:
            raise InputError(f'{place}: there can be three TV rows, of three numbers.')
        listing.lattice.append([coordinates.length * coordinates.value(word, place)
                                for word in words])
        return
    if re.search(r'\bznuc\b', options, re.I):
        raise InputError(f'{place} has a nuclear charge of its own (Znuc), which is '
                         'not supported. Remove it.')
    # A type and a charge for molecular mechanics may follow the element.
    is_ghost = re.search(r'-bq\b', label, re.I)
    site = Site.named(label if is_ghost else label.split('-')[0], place)
    if match := re.search(r'\biso\s*=\s*([^\s,]+)', options, re.I):
        site.mass = isotope_mass(site.symbol, number(match[1], place), place)
    coordinates.add(site, label, words, place)


def _apply_modifiers(listing: Listing, later: list[Section], name: str) -> None:
    """Those of ModRedundant, such as 'B 1 2 F'."""
    section = next((one for one in later if any(map(_MODIFIER.match, one))), [])
    for line in section:
        match, place = _MODIFIER.match(line), f'{name}, {line.strip()[:40]!r},'
        if match and match[4].upper() in 'BKRDH':  # they only choose coordinates
            continue
        if (match is None or match[4].upper() != 'F' or '*' in match[2]
                or match[1] in ('L', 'l')):
            listing.unkept = f'{place} does more than freeze one coordinate'
        else:
            listing.hold([int(word[:9]) - 1 for word in match[2].split()],
                         number(match[3], place) if match[3] else None, place)


def _read_isotopes(listing: Listing, later: list[Section], name: str) -> None:
    """A line of the temperature and the pressure, and then one for each atom."""
    sites = [site for site in listing.sites if site.symbol != DUMMY]
    for _, *lines in later:
        if len(lines) == len(sites) and all(
                re.fullmatch(r'\s*[\d.]+\s*', line) for line in lines):
            for site, line in zip(sites, lines, strict=True):
                if value := number(line, name):
                    site.mass = isotope_mass(site.symbol, value, name)
            return
    raise InputError(f'{name} asks for ReadIsotopes, but has no section with the '
                     'temperature and then a mass for each atom. Add it.')
