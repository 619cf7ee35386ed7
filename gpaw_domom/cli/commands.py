"""From each command's options to the call of its function."""
from argparse import Namespace
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np

import gpaw_domom
from gpaw_domom.arrays import Array
from gpaw_domom.cli.options import DefaultText
from gpaw_domom.errors import InputError
from gpaw_domom.files import check_writable
from gpaw_domom.reports import Reported

_SHARED = ('lmax', 'xc', 'h', 'vacuum', 'charge', 'magmom', 'solvent', 'smooth', 'sic',
           'broken_symmetry', 'maxiter')
_COUNTS = ('singlets', 'triplets', 'below', 'relax', 'output')
_BANDS = ('bands', 'temperature', 'measured')
#: The function of each command, and the options that it takes by their own names.
_FUNCTIONS = {
    'spectrum': ('vertical_spectrum',
                 (*_COUNTS, *_BANDS, 'spin_orbit', 'quartets', 'open_singlets')),
    'screen': ('screen', (*_COUNTS, 'bands', 'temperature', 'spin_orbit', 'time_limit',
                          'memory_limit', 'quartets', 'open_singlets')),
    'states': ('lowest_states', _COUNTS),
    'core': ('core_levels', ('element', 'edge', 'relax', 'output')),
    'excite': ('excited_states', ('spin', 'method')),
    'orbitals': ('frontier_orbitals', ('count',)),
    'relax': ('relax', ('spin', 'method', 'frequencies', 'refine', 'spin_orbit', 'fmax',
                        'output', *_BANDS, 'refractive_index')),
    'crossing': ('crossing', ('spin', 'method', 'within', 'fmax', 'output')),
    'scan': ('scan', ('spin', 'method', 'bond', 'angle', 'dihedral', 'output'))}
_MOST_POINTS = 100_000


def _states(args: Namespace) -> list[str]:
    """A single --from or --to goes with each of the other.  For excite, they are one
    multiple excitation."""
    if args.state:
        if args.source or args.target:
            raise InputError('--state takes the place of --from and --to. Give only '
                             'one kind.')
        return list(dict.fromkeys(args.state))
    sources, targets = args.source or ['homo'], args.target or ['lumo']
    if len(sources) != len(targets) and min(len(sources), len(targets)) > 1:
        raise InputError(f'{len(sources)} --from do not pair up with '
                         f'{len(targets)} --to. Give as many of each.')
    pairs = [f'{sources[i % len(sources)]}->{targets[i % len(targets)]}'
             for i in range(max(len(sources), len(targets)))]
    return [', '.join(pairs)] if args.command == 'excite' else pairs


def _values(args: Namespace) -> Array | None:
    """Of a scan's coordinate."""
    if bool(args.bond or args.angle or args.dihedral) != bool(args.range):
        raise InputError('--range goes with one of --bond, --angle and --dihedral. '
                         'Give both, or neither for a trajectory.')
    if not args.range:
        return None
    start, stop, points = args.range
    if points % 1 or not 1 <= points <= _MOST_POINTS:
        raise InputError(f'--range ends with {points:g}, which must be the number of '
                         f'points, from 1 to {_MOST_POINTS:,}.')
    return np.linspace(start, stop, int(points))


def _check_drawings(args: Namespace) -> None:
    """Raise before the run.  They may lie within a folder that it is yet to make."""
    names = list(filter(None, (vars(args).get(name) for name in ('plot', 'pictures'))))
    if len({Path(name).resolve() for name in names}) < len(names):
        raise InputError(f'--plot and --pictures both name {names[0]}. Give two files.')
    if args.command == 'spectrum' and args.measured and not args.plot:
        raise InputError('--measured is drawn in the plot. Add --plot FILE.')
    output = vars(args).get('output')
    for name in names:
        import_module('gpaw_domom.plots.figures').check_plot_name(name)
        folder = Path(name).resolve().parent
        if folder.exists() or output is None or folder != Path(output).resolve():
            check_writable(name)
    if prefix := vars(args).get('cubes'):
        check_writable(f'{prefix}.cube')


def result_of(args: Namespace) -> Reported:
    """An option that is not given leaves the function its default."""
    _check_drawings(args)
    name, own = _FUNCTIONS[args.command]
    options = {option: getattr(args, option) for option in (*_SHARED, *own)}
    options.update(txt=args.log, values=_values(args) if 'range' in args else None,
                   basis=None if isinstance(args.basis, DefaultText) else args.basis)
    function: Callable[..., Reported] = getattr(gpaw_domom, name)
    states: list[object] = [_states(args)] if 'state' in args else []
    if args.command == 'crossing':
        if len(args.state) != 2:
            raise InputError(f'A crossing is of two states, and got {len(args.state)}. '
                             'Give --state twice.')
        states = args.state
    return function(args.structure, *states, **{
        option: value for option, value in options.items() if value is not None})
