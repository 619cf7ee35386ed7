"""gpaw-domom excite"""
import json
import sys
from argparse import Namespace
from contextlib import suppress
from importlib import import_module
from typing import Any

from gpaw_domom.calculator import (
    Calculator,
    Preview,
    Request,
    determinant_of,
    has_character,
    multiplicity,
    world,
)
from gpaw_domom.cli.job import Job, excitations_of
from gpaw_domom.cli.options import SPINS
from gpaw_domom.cli.output import (
    FORMAT,
    collected_warnings,
    print_notes,
    print_table,
    say,
)
from gpaw_domom.errors import BoxWarning, InputError
from gpaw_domom.io.files import check_writable

_COLUMNS = [('excitation_energy', 'energy/eV', '.3f'),
            ('oscillator_strength', 'f', '.4f'),
            ('dipole_change', 'dipole change/D', '.2f'),
            ('transfer_distance', 'distance/Å', '.2f'), ('s2', '<S^2>', '.2f'),
            ('overlap', 'overlap', '.3f'), ('evaluations', 'evaluations', 'd')]
_DEGENERATE = 0.03  # eV; the grid splits the members of a shell by up to so much


def _states(job: Job, excitation: str) -> dict[str, Calculator]:
    args = job.args

    def request(spin: str) -> Request:
        return Request.checked(excitation, spin, method=args.method, **job.kind)

    spins = list(dict.fromkeys(args.spin or ['mixed']))
    for spin in spins:
        request(spin)
    calc = job.calculator(1 if spins in (['mixed'], ['triplet']) and args.spin else 2)
    preview = Preview(calc, job.atoms)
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
        'excitation_energy', 'energy', 'evaluations', 'residual', 'overlap', 's2',
        'character', 'model_calls', 'seconds')}, 'character_kept': has_character(calc)}
    if not calc.atoms.pbc.any():
        transfer = calc.charge_transfer()
        result.update(dipole_change=transfer.debye,
                      transfer_distance=transfer.distance)
        with suppress(InputError):  # a fractional charge has no determinant
            result['oscillator_strength'] = calc.transition().oscillator_strength
    return result


def _remarks(excitation: str, calcs: dict[str, Calculator]) -> list[str]:
    """What a user may not expect of an open shell."""
    remarks = []
    mixed = calcs.get('mixed')
    if mixed and multiplicity(mixed) > 1 and '_' not in excitation:
        eps = {orbital.name: orbital.energy for orbital in mixed.frontier_orbitals(1)}
        gap_a, gap_b = (eps.get(f'lumo_{s}', float('inf')) - eps.get(f'homo_{s}', -1e9)
                        for s in 'ab')
        if gap_b < gap_a:
            remarks.append(
                f'This state is in spin channel a, whose gap is {gap_a:.2f} eV. '
                f'Channel b has a gap of {gap_b:.2f} eV, and so probably the lowest '
                'state: give --from homo_b --to lumo_b.')
    if any(abs(calc.state.excitation_energy) < _DEGENERATE for calc in calcs.values()):
        remarks.append('This state is degenerate with the ground state: the electron '
                       'has moved within one shell. For a higher one, give --to lumo+1 '
                       'or --from homo-1.')
    return remarks


def run(args: Namespace) -> int:
    for path in (args.cubes and f'{args.cubes}.cube', args.plot):
        if path:
            check_writable(path)
    if args.plot:
        plots = import_module('gpaw_domom.io.plots')
        plots.check_plot_name(args.plot)
    job, excitation = Job(args), ', '.join(excitations_of(args))
    for last_try in (args.vacuum is not None or job.vacuum is None, True):
        with collected_warnings() as caught:
            calcs = _states(job, excitation)
            states = [_describe(spin, calc) for spin, calc in calcs.items()]
        needed = [w.message.vacuum for w in caught if isinstance(w.message, BoxWarning)]
        if last_try or not needed:
            break
        job.vacuum = max(needed)
        say(f'The state is diffuse: again, with {job.vacuum:g} Å of vacuum.',
            sys.stderr)
    notes = job.notes + print_notes([*(w.message for w in caught),
                                     *_remarks(excitation, calcs)])

    ground_energy = states[0]['energy'] - states[0]['excitation_energy']
    spin_count = multiplicity(next(iter(calcs.values())))
    if args.json:
        say(json.dumps({
            'format': FORMAT, **job.settings(spin_count), 'excitation': excitation,
            'ground_energy': ground_energy, 'states': states,
            'warnings': notes}, indent=1))
    else:
        say(job.heading(spin_count, excitation))
        columns = [column for column in _COLUMNS if column[0] in states[0]]
        print_table(['spin'] + [title for _, title, _ in columns], [
            [state['spin'] + ' (character lost)' * (not state['character_kept'])]
            + [format(state[key], form if form == 'd' else 'z' + form)
               for key, _, form in columns]
            for state in states])
    for spin, calc in calcs.items() if args.cubes else ():
        calc.write_cubes(f'{args.cubes}-{spin}')
    if args.plot and world.rank == 0:
        shown = {spin: calc.state.history for spin, calc in calcs.items()
                 if spin != 'singlet' or len(calcs) == 1}
        plots.plot_convergence(shown, args.plot, ground_energy)
    return 0
