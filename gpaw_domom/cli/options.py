"""The command's options."""
import argparse
import math

from gpaw_domom import __version__
from gpaw_domom.solvents import SOLVENTS

SPINS = ['mixed', 'triplet', 'singlet']
_STATE = ('S1, T2, D1, ground, or orbitals with an optional spin, as in "homo-1:lumo '
          'triplet"; may be repeated')
_DIFFUSE = 'aug-cc-pVDZ or its like; dzp if periodic'
_DEFAULT_BASES = {'spectrum': _DIFFUSE, 'states': _DIFFUSE, 'core': _DIFFUSE,
                  'screen': _DIFFUSE,
                  'relax': 'dzp; with --refine, def2-TZVP for a molecule'}
_METHOD = 'auto (default), l-sr1, l-bfgs, l-powell, l-bofill or gmf'


class DefaultText(str):
    """A default, which can be told from the same text as a user gives it."""


def finite(text: str) -> float:
    """An option's value that must be a number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        comma = '. Write a decimal point, and no comma' * (',' in text)
        raise argparse.ArgumentTypeError(f'{text!r} is not a number{comma}')
    return value


def positive(text: str) -> float:
    """One that must be above zero."""
    if finite(text) <= 0:
        raise argparse.ArgumentTypeError(f'{text!r} must be greater than 0')
    return float(text)


def whole(text: str) -> int:
    """One that must be a whole number."""
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f'{text!r} is not a whole number from 0')
    return int(text)


def counting(text: str) -> int:
    """One that must be a whole number above zero."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f'{text!r} is not a whole number from 1')
    return int(text)


def _command(commands: 'argparse._SubParsersAction[argparse.ArgumentParser]',
             name: str, purpose: str,
             basis: str | None = 'dzp') -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=purpose, description=purpose,
                                 allow_abbrev=False)
    if name == 'screen':
        parser.add_argument('structure', metavar='FILE', help='a .smi, .sdf or .xyz '
                            'file, or a CSV file with a column smiles or file')
    else:
        parser.add_argument('structure', help='a file that ASE reads, FILE@INDEX, '
                            "smiles:TEXT, or a molecule of ASE's G2 set, such as H2O")
    add = parser.add_argument_group('calculation').add_argument
    add('--basis', default=basis, help="GPAW's, or a Gaussian set such as "
        f'def2-TZVP (default: {_DEFAULT_BASES.get(name, basis)})')
    add('--lmax', help='highest angular momentum of a Gaussian set, such as d')
    if name in ('spectrum', 'screen'):
        add('--xc', help='the final functional: PBE-ST (default), r2SCAN0 or PBE0')
    elif name == 'core':
        add('--xc', default='PBE0',
            help='the final functional: PBE0 (default) or r2SCAN0')
    else:
        add('--xc', default='PBE', help='PBE (default), LDA, another GGA, PBE0, B3LYP, '
            'HSE06 or CAM-B3LYP')
    add('--h', type=positive, default=0.2, help='grid spacing, Å (default: 0.2)')
    add('--vacuum', type=positive, help='around a molecule, Å (default: enough)')
    add('--charge', type=finite, help="total charge (default: the file's, or 0)")
    add('--magmom', type=finite, help='number of unpaired electrons, which is held')
    solvent = add('--solvent', metavar='NAME', help='as water, DCM or MeCN; or EPS,N '
                  'for the permittivity and the refractive index')
    vars(solvent)['completer'] = lambda **_: [name.replace(' ', '-')
                                              for name in SOLVENTS]
    add('--broken-symmetry', action='store_true',
        help='let the ground state follow a spin instability downhill')
    add('--smooth', action=argparse.BooleanOptionalAction,
        default=name in ('relax', 'crossing'),
        help='an energy that does not feel the grid')
    add('--sic', type=finite, nargs='?', default=0.0, const=1.0,
        help='scale of the self-interaction correction (alone: 1)')
    add('--maxiter', type=int, help='most evaluations per state (default: 333)')
    add('--threads', type=counting, metavar='N',
        help='most cores to use (default: OMP_NUM_THREADS, or all)')
    add('--log', metavar='FILE', help="write GPAW's full log here")
    return parser


def _add_states(parser: argparse.ArgumentParser, several: bool) -> None:
    add = parser.add_argument_group('state').add_argument
    more = '; repeat both for more states' * several
    add('--state', action='append', help=_STATE)
    add('--from', dest='source', action='append', metavar='ORBITAL',
        help='the hole: homo (default), homo-1, or a band index' + more)
    add('--to', dest='target', action='append', metavar='ORBITAL',
        help='the electron: lumo (default), lumo+1, or a band index')
    add('--spin', nargs='+', action='extend', type=str.lower, choices=SPINS,
        help=f'default: {"mixed" if several else "all three"}')
    add('--method', default='auto', help=_METHOD)


def _add_counts(parser: argparse.ArgumentParser, written: str) -> None:
    add = parser.add_argument_group('states').add_argument
    add('--singlets', type=whole, metavar='N',
        help="default: 5; from an open shell, those of the ground state's spin")
    add('--triplets', type=whole, metavar='N', help='default: 5')
    add('--below', type=positive, metavar='EV',
        help='all states below this energy, in eV and at most 50')
    parser.add_argument('--output', metavar='FOLDER',
                        help=f'for {written}; a search that it holds is resumed')


def build_parser() -> argparse.ArgumentParser:
    """For all commands."""
    parser = argparse.ArgumentParser(
        prog='gpaw-domom', description='Excited states by direct orbital '
        'optimization (DO-MOM) in GPAW.')
    parser.add_argument('--version', action='version', version=__version__)
    commands = parser.add_subparsers(dest='command', required=True)

    spectrum = _command(commands, 'spectrum', 'Compute the absorption spectrum, with '
                        'the best energies and intensities.', None)
    _add_counts(spectrum, 'a table')
    screen = _command(commands, 'screen', 'Compute the spectra of a list of molecules.',
                      None)
    _add_counts(screen, 'the table and each result (default: screen)')
    screen.add_argument('--time-limit', type=positive, metavar='SECONDS',
                        help='of one molecule')
    screen.add_argument('--memory-limit', type=positive, metavar='GB',
                        help='of one molecule')
    for command in (spectrum, screen):
        command.add_argument('--spin-orbit', action='store_true', help='also the '
                             'couplings, mixed levels and phosphorescence')
        command.add_argument('--quartets', type=whole, metavar='N',
                             help='of a doublet ground state (default: none)')
        command.add_argument('--open-singlets', action='store_true', help="also the "
                             "singlets of a triplet ground state's open orbitals")
    states = _command(commands, 'states', 'Find the lowest excited states.', None)
    _add_counts(states, 'a table and a .gpw file of each state')
    for command in (spectrum, states):
        command.add_argument('--plot', metavar='FILE',
                             help='draw the spectrum and the levels')

    core = _command(commands, 'core', 'Compute 1s binding energies (XPS) and K-edge '
                    'absorption spectra, for B to F.', None)
    core.add_argument('--element', metavar='SYMBOL', help='default: all from B to F')
    core.add_argument('--edge', type=whole, default=0, metavar='N',
                      help="also each atom's N lowest core-excited singlets")
    core.add_argument('--plot', metavar='FILE', help='draw the spectrum')
    core.add_argument('--output', metavar='FOLDER', help='a run that it holds is '
                      'resumed')

    excite = _command(commands, 'excite', 'Compute an excited state.')
    _add_states(excite, several=False)
    excite.add_argument('--cubes', metavar='PREFIX', help='write the hole, the '
                        'electron and their difference for each spin')
    excite.add_argument('--plot', metavar='FILE', help='draw the convergence')

    orbitals = _command(commands, 'orbitals', 'List the frontier orbitals.')
    orbitals.add_argument('--count', type=int, default=5,
                          help='on each side of the gap (default: 5)')
    relax = _command(commands, 'relax', 'Relax the ground state and an excited state, '
                     'for its absorption and emission.', DefaultText('dzp'))
    crossing = _command(commands, 'crossing',
                        'Find the lowest point at which two states meet.')
    for command, name, fmax in ((relax, 'relax', 0.01), (crossing, 'crossing', 0.02)):
        command.set_defaults(source=None, target=None)
        add = command.add_argument_group('state').add_argument
        add('--state', action='append', required=True, help=_STATE)
        add('--spin', nargs='+', action='extend', type=str.lower, choices=SPINS,
            help='of orbitals that are named without one (default: mixed)')
        add('--method', default='auto', help=_METHOD)
        command.add_argument('--fmax', type=positive, default=fmax,
                             help=f'largest force at a minimum, eV/Å (default: {fmax})')
        command.add_argument('--output', default=name, metavar='FOLDER',
                             help=f'a run that it holds is resumed (default: {name})')
    crossing.add_argument('--within', type=positive, metavar='EV', help='how far the '
                          "search may climb from the state's minimum (default: 3)")
    relax.add_argument('--frequencies', action='store_true',
                       help='also the vibrations, the 0-0 energy and the bands')
    relax.add_argument('--refine', action='store_true',
                       help="also the energies that spectrum gives at both minima")
    relax.add_argument('--spin-orbit', action='store_true',
                       help="--refine, with a triplet's radiative lifetime")
    for command in (spectrum, screen, relax):
        add = command.add_argument_group('bands').add_argument
        add('--bands', action='store_true', help='also the bands of absorption and '
            'emission' if command is relax else "also each bright state's own band")
        add('--temperature', type=finite, metavar='K',
            help='of the bands (default: 298; 0 in a periodic cell)')
        if command is not screen:
            add('--measured', action='append', metavar='FILE',
                help='draw this spectrum over ours: two columns, in nm, eV or cm⁻¹; '
                'may be repeated')
        if command is relax:
            add('--refractive-index', type=positive, metavar='N',
                help="of the host, for the lifetime (default: the solvent's, or 1)")
    for command in (spectrum, screen, states, core):
        command.add_argument('--relax', action='store_true',
                             help='relax the ground state first, and save it')
    for command in (spectrum, states, excite):
        command.add_argument('--pictures', metavar='FILE',
                             help="draw each state's hole and electron")
    for command in (spectrum, screen, states, core, excite, orbitals, relax, crossing):
        command.add_argument('--json', action='store_true',
                             help='print one JSON object in place of the table')

    scan = _command(commands, 'scan', 'Follow states along a coordinate, or '
                    'over the frames of a trajectory.')
    _add_states(scan, several=True)
    coordinate = scan.add_mutually_exclusive_group()
    for name, count in [('bond', 2), ('angle', 3), ('dihedral', 4)]:
        coordinate.add_argument(f'--{name}', nargs=count, type=int, metavar='I',
                                help='its atoms, numbered from 0')
    scan.add_argument('--range', nargs=3, type=finite,
                      metavar=('START', 'STOP', 'POINTS'), help='in Å or degrees')
    scan.add_argument('--output', default='scan', metavar='FOLDER',
                      help='a scan that it holds is resumed or extended (default: '
                      'scan)')
    return parser
