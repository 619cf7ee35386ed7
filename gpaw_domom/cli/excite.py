"""gpaw-domom excite"""
import json
import sys
import warnings
from argparse import Namespace
from contextlib import suppress
from importlib import import_module
from typing import Any

from ase import Atoms

from gpaw_domom.calculator import (
    DOMOM,
    Calculator,
    Preview,
    Request,
    determinant_of,
    has_character,
    world,
)
from gpaw_domom.cli import common
from gpaw_domom.cli.options import SPINS
from gpaw_domom.cli.output import FORMAT, print_table, say
from gpaw_domom.errors import BoxWarning, InputError, StateWarning
from gpaw_domom.io.files import check_writable

_COLUMNS = [('excitation_energy', 'energy/eV', '.3f'),
            ('oscillator_strength', 'f', '.4f'),
            ('dipole_change', 'dipole change/D', '.2f'),
            ('transfer_distance', 'distance/Å', '.2f'), ('s2', '<S^2>', '.2f'),
            ('overlap', 'overlap', '.3f'), ('evaluations', 'evaluations', 'd')]


def _states(args: Namespace, atoms: Atoms, vacuum: float | None,
            arguments: dict[str, Any]) -> dict[str, Calculator]:
    excitation = ', '.join(common.excitations_of(args))

    def request(spin: str) -> Request:
        return Request.checked(excitation, spin, method=args.method, sic=args.sic)

    spins = list(dict.fromkeys(args.spin or ['mixed']))
    for spin in spins:
        request(spin)
    calc = common.calculator(atoms, vacuum, DOMOM(sic=args.sic), arguments)
    preview = Preview(calc, atoms)
    promotions = request('mixed').promotions
    if not args.spin and preview.closed_shell and len(promotions) == 1 and (
            promotions[0].source.spin is promotions[0].target.spin is None):
        spins = SPINS
    for spin in spins:
        preview.check(request(spin))
    if 'singlet' not in spins:
        return {spin: calc.excite(**request(spin).arguments()) for spin in spins}
    singlet = calc.excite(**request('singlet').arguments())
    return {spin: singlet if spin == 'singlet' else determinant_of(singlet, spin)
            for spin in spins}


def _describe(spin: str, calc: Calculator) -> dict[str, Any]:
    state = calc.state
    result = {'spin': spin, **{name: getattr(state, name) for name in (
        'excitation_energy', 'energy', 'evaluations', 'residual', 'overlap', 's2')},
        'character_kept': has_character(calc)}
    if not calc.atoms.pbc.any():
        transfer = calc.charge_transfer()
        result.update(dipole_change=transfer.debye,
                      transfer_distance=transfer.distance)
        with suppress(InputError):  # a fractional charge has no determinant
            result['oscillator_strength'] = calc.transition().oscillator_strength
    return result


def run(args: Namespace) -> int:
    for path in (args.cubes and f'{args.cubes}.cube', args.plot):
        if path:
            check_writable(path)
    if args.plot:
        plots = import_module('gpaw_domom.io.plots')
        plots.check_plot_name(args.plot)
    atoms = common.structure_of(args)
    arguments = common.gpaw_arguments(args, atoms)
    vacuum = common.vacuum_for(args, atoms, arguments['basis'])
    for last_try in (args.vacuum is not None or vacuum is None, True):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter('always', BoxWarning)
            warnings.simplefilter('always', StateWarning)
            calcs = _states(args, atoms, vacuum, arguments)
            states = [_describe(spin, calc) for spin, calc in calcs.items()]
        needed = [w.message.vacuum for w in caught
                  if isinstance(w.message, BoxWarning)]
        if last_try or not needed:
            break
        vacuum = max(needed)
        say(f'The state is diffuse: again, with {vacuum:g} Å of vacuum.',
                   sys.stderr)
    notes = list(dict.fromkeys(str(w.message) for w in caught))
    for note in notes:
        say(f'warning: {note}', sys.stderr)

    excitation = ', '.join(common.excitations_of(args))
    ground_energy = states[0]['energy'] - states[0]['excitation_energy']
    if args.json:
        say(json.dumps({
            'format': FORMAT, 'formula': atoms.get_chemical_formula(),
            'excitation': excitation, 'basis': args.basis, 'xc': args.xc,
            'sic': args.sic, 'vacuum': vacuum, 'ground_energy': ground_energy,
            'states': states, 'warnings': notes}, indent=1))
    else:
        say(f'\n{atoms.get_chemical_formula()}, {excitation}, '
                   f'{arguments["xc"]}/{args.basis}'
                   + f', sic {args.sic:g}' * bool(args.sic) + '\n')
        columns = [column for column in _COLUMNS if column[0] in states[0]]
        print_table(['spin'] + [title for _, title, _ in columns], [
            [state['spin'] + ' (character lost)' * (not state['character_kept'])]
            + [format(state[key], form) for key, _, form in columns]
            for state in states])
    for spin, calc in calcs.items() if args.cubes else ():
        calc.write_cubes(f'{args.cubes}-{spin}')
    if args.plot and world.rank == 0:
        shown = {spin: calc.state.history for spin, calc in calcs.items()
                 if spin != 'singlet' or len(calcs) == 1}
        plots.plot_convergence(shown, args.plot, ground_energy)
    return 0
