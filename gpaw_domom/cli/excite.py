"""gpaw-domom excite"""
import json
import re
from argparse import Namespace
from importlib import import_module

from gpaw_domom.calculator import (
    MIXED,
    SCHEMES,
    Calculator,
    Ordinal,
    Preview,
    Request,
    determinant_of,
    multiplicity,
    pictured_pairs,
    world,
)
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.names import Named, named_states
from gpaw_domom.cli.output import collected_warnings, print_notes, say
from gpaw_domom.cli.pictures import check_drawings, draw
from gpaw_domom.cli.tables import basis_remarks, print_states
from gpaw_domom.files import check_writable
from gpaw_domom.workflows.records import StateRecord, record_of

_COLUMNS = ['spin', 'excitation_energy', 'oscillator_strength', 'dipole_change',
            'transfer_distance', 's2', 'overlap', 'evaluations', 'character',
            'symmetry', 'kind']
_DEGENERATE = 0.03  # eV; the grid splits the members of a shell by up to so much
_STRENGTH = ('\nf is taken between the determinants, and is 2 to 50 times too high for '
             'pi->pi* states.\nThe command states gives that of linear response.')


def _states(job: Job, names: list[Named]) -> list[dict[str, Calculator]]:
    """For each name, by spin."""
    def request(name: Named, spin: str) -> Request:
        method = job.args.method if name.excitation else 'auto'
        return Request.checked(name.excitation, spin, method=method,
                               **job.ground_options)

    def spins_of(name: Named, closed: bool) -> list[str]:
        moves = request(name, MIXED.name).promotions
        plain = len(moves) == 1 and moves[0].source.spin is moves[0].target.spin is None
        return name.spins or (list(SCHEMES) if closed and plain else [MIXED.name])

    wanted = [request(name, spin) for name in names for spin in spins_of(name, False)]
    calc = job.calculator(sum(4 * one.ordinal.number if one.ordinal else 2 * one.excited
                              for one in wanted))
    preview = Preview(calc, job.atoms)
    names = [name._replace(spins=spins_of(name, preview.closed_shell))
             for name in names]
    for name in names:
        for spin in name.spins:
            preview.check(request(name, spin))

    def compute(name: Named) -> dict[str, Calculator]:
        """A state that is made of several determinants lends them to the others."""
        found: dict[str, Calculator] = {}
        for spin in sorted(name.spins, key=lambda one: not SCHEMES[one].is_purified):
            if spin not in found:
                whole = found[spin] = calc.excite(**request(name, spin).arguments())
                found.update({part.name: determinant_of(whole, part.name)
                              for _, part in SCHEMES[spin].combines
                              if part.name in name.spins})
        return {spin: found[spin] for spin in name.spins}

    return list(map(compute, names))


def _remarks(excitation: str | None, calcs: dict[str, Calculator]) -> list[str]:
    """What a user may not expect of an open shell."""
    remarks: list[str] = []
    if excitation is None or Ordinal.parse(excitation):
        return remarks
    mixed = calcs.get(MIXED.name)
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
    """Print the named states."""
    if args.cubes:
        check_writable(f'{args.cubes}.cube')
    check_drawings(args.plot, args.pictures)
    names = named_states(args, joined=True)
    job = Job(args)
    while True:
        with collected_warnings() as caught:
            found = list(zip(names, _states(job, names), strict=True))
            rows = [(name.excitation or 'ground', spin, calc) for name, calcs in found
                    for spin, calc in calcs.items()]
            states = [record_of(calc, name) for name, _, calc in rows]
        if not job.widened(caught):
            break
    notes = job.notes + print_notes([
        *(w.message for w in caught), *basis_remarks(states, job),
        *(text for name, calcs in found for text in _remarks(name.excitation, calcs))])

    ground_energy = states[0]['energy'] - states[0]['excitation_energy']
    spin_count = multiplicity(rows[0][2])
    title = '; '.join(dict.fromkeys(name for name, _, _ in rows))
    if args.json:
        say(json.dumps({**job.settings(spin_count),
                        'excitation': title,
                        'ground_energy': ground_energy, 'states': states,
                        'warnings': notes}, indent=1))
    else:
        say(job.heading(spin_count, title))
        by_ordinal = any(Ordinal.parse(name) for name, _, _ in rows)
        print_states([{**state, 'spin': _spin(state)} for state in states],
                     ['name'] * bool(args.state) + _COLUMNS
                     + ['excitation'] * by_ordinal)
        if any(state.get('oscillator_strength') for state in states):
            say(_STRENGTH)
    excited = {(f'{re.sub(r"[^A-Za-z0-9_+-]+", "", name.replace("->", "-to-"))}-'
                if len(names) > 1 else '') + spin: calc
               for name, spin, calc in rows if name != 'ground'}
    for label, calc in excited.items() if args.cubes else ():
        calc.write_cubes(f'{args.cubes}-{label}')
    if args.plot and world.rank == 0:
        drawn = {label: calc.state.history for label, calc in excited.items()
                 if len(excited) == 1 or len(names) > 1
                 or not calc.solution.request.spin.is_purified}
        import_module('gpaw_domom.plots.figures').plot_convergence(
            drawn or {'ground': rows[0][2].state.history}, args.plot, ground_energy)
    if args.pictures:
        draw(args.pictures, job, spin_count, [
            ({**state, 'name': name if Ordinal.parse(name) else f'{name} {spin}'},
             pictured_pairs(calc.solution))
            for state, (name, spin, calc) in zip(states, rows, strict=True)
            if name != 'ground'])
    return 0


def _spin(state: StateRecord) -> str:
    if state['excitation'] is None:
        return '-'
    return state['spin'] + ' (character lost)' * (not state['character_kept'])
