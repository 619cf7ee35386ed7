"""gpaw-domom spectrum or states, with no options, against QUEST's best estimates.

The n-th state of a spin and a symmetry is matched to the n-th of the reference.  The
labels are checked apart from that, on states that are matched by their kind.

spectrum takes all closed shells of the reference, and tells those that PBE-ST was
fitted to from the others.  states takes 24 small ones.  The output names what is left
out.
"""
import contextlib
import io
import json
import re
import tempfile
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from common import Results, parser, print_table, reference_atoms, reference_states
from slopes import recorded_slopes

from gpaw_domom.cli import main as command

State = dict[str, Any]
Run = dict[str, Any]
Match = tuple[State, State]  # ours, and the reference's
MOLECULES = ['water', 'ammonia', 'hydrogen_sulfide', 'carbon_monoxide',
             'formaldehyde_1', 'thioformaldehyde_1', 'methanimine', 'ketene_1',
             'diazomethane_1', 'diazirine', 'ethylene', 'formamide', 'cyclopropenone',
             'glyoxal', 'propynal', 'cyclopropene', 'acetaldehyde', 'streptocyanine-c1',
             'methylenecyclopropene', 'acrolein', 'furan', 'thiophene', 'butadiene',
             'thioacetone']
METALS = ['CuCl', 'ZnO', 'beryllium']
# Where the reference's axes are not Mulliken's: what its B1, B2 and B3 are here.
AXES = {'naphthalene': '321', 'cyclobutadiene': '312', 'difluorodiazirine': '213',
        'CH2N': '213'}
# Singlets that transfer charge, by their symmetry and their energy to 0.25 eV.  The
# list is model-labelled, after Loos, Comin, Blase and Jacquemin, JCTC 17, 3666 (2021).
TRANSFERS = {
    'aminobenzonitrile': [('A1', 5.1)], 'aniline': [('A1', 5.5)],
    'azulene': [('A1', 3.8), ('B2', 4.5)], 'benzothiadiazole': [('B2', 4.3)],
    'dimethylaminobenzonitrile_1': [('A1', 4.9)],
    'dimethylaminobenzonitrile_2': [('A2', 4.1), ('B1', 4.8)],
    'hydrogen_chloride': [('Pi', 7.8)], 'nitroaniline': [('A1', 4.4)],
    'nitrobenzene': [('A1', 5.4)], 'nitropyridine_n-oxide': [('A1', 4.1)],
    'phenyl-pyrrole_1': [('B2', 5.3), ('A1', 5.9)],
    'phenyl-pyrrole_2': [('B2', 5.6), ('A1', 5.7), ('A2', 6.0), ('B1', 6.2)],
    'phthalazine': [('A2', 3.9), ('B1', 4.3)],
    'quinoxaline': [('B2', 4.6), ('A1', 5.7)]}
KINDS = {'npi': 'n->pi*', 'ppi': 'pi->pi*', 'spi': 'sigma->pi*'}
BRIGHT = 0.05
LARGE = 0.4  # eV, of an error


def compute(name: str, args: Namespace, words: list[str], turn: bool) -> Run:
    """The command's states, with their slopes, its status and its CPU seconds."""
    atoms = reference_atoms(args.reference, name, 0.0)
    if turn:
        rng = np.random.default_rng(list(name.encode()))
        atoms.rotate(rng.uniform(20, 160), rng.normal(size=3))
    charge = next(state['charge'] for state in reference_states(
        args.reference, 'best_estimates') if state['molecule'] == name)
    with (tempfile.NamedTemporaryFile(suffix='.xyz') as file,
          contextlib.redirect_stdout(io.StringIO()) as output,
          contextlib.redirect_stderr(io.StringIO()) as messages,
          recorded_slopes() as slopes):
        atoms.write(file.name, format='xyz')
        start = time.process_time()
        status = command([*words, file.name, '--json', f'--charge={charge}',
                          '--threads=1'])
    states = json.loads(output.getvalue() or '{}').get('states', [])
    return {'status': status, 'seconds': time.process_time() - start,
            'messages': messages.getvalue(),
            'states': [{**one, 'slopes': slopes.get(one['name'])} for one in states]}


def runs(names: Iterable[str], args: Namespace, name_of_command: str = 'spectrum',
         xc: str | None = None, turn: bool = False,
         more: Iterable[str] = ()) -> dict[str, Run]:
    results = Results(
        args.results / '-'.join(['accuracy', name_of_command, *['turned'] * turn]))
    words = [name_of_command, *[f'--xc={xc}'] * bool(xc), *more]
    return {name: results.get([name, *[xc] * bool(xc)],
                              partial(compute, name, args, words, turn))
            for name in names}


def fitted_molecules(args: Namespace) -> list[str]:
    return list(map(str, reference_states(args.reference, 'fitted_molecules')))


def kind_of(state: State) -> str | None:
    """Of a reference state, in our words."""
    if state['nature'] == 'R' and (
        match := re.fullmatch(r'([np])[34][spd]', str(state['type']))):
        return {'n': 'n', 'p': 'pi'}[match[1]] + '->Rydberg'
    return KINDS.get(state['type'])


def in_mullikens_axes(state: State) -> str:
    symbol = str(state['symmetry']).replace('^', '')
    if symbol.startswith('B'):
        ours = AXES.get(state['molecule'], '123')
        return symbol.translate(str.maketrans('123', ours))
    return symbol


def prepared(best: list[State], name: str) -> list[State]:
    """Without double excitations, which no orbital pair gives."""
    return sorted(({**state, 'symmetry': in_mullikens_axes(state),
                    'kind': kind_of(state)}
                   for state in best
                   if state['molecule'] == name and not state['double']),
                  key=lambda state: state['energy'])


def matches(ours: list[State], best: list[State], label: str) -> Iterator[Match]:
    """In order, within each spin and value of the label.  Partners count once."""
    groups = defaultdict(list)
    for state in ours:
        if state[label] and not any(other < state['name']
                                    for other in state['partners']):
            groups['SDTQ'.index(state['name'][0]) + 1, state[label]].append(state)
    for (spin, value), states in groups.items():
        yield from zip(states, (state for state in best if (
            state['multiplicity'], state[label]) == (spin, value)), strict=False)


def label_checks(ours: list[State], best: list[State]) -> Iterator[Match]:
    """Within a spin and a kind, PBE may swap neighbours.  So each state takes the
    lowest free one of its symmetry, and else the lowest that is left."""
    groups = defaultdict(list)
    for state, other in matches(ours, best, 'kind'):
        groups[other['multiplicity'], other['kind']].append(state)
    for key, states in groups.items():
        free = [other
                for other in best if (other['multiplicity'], other['kind']) == key]
        symbols = {other['symmetry'] for other in free}
        for state in sorted(states, key=lambda one: one['symmetry'] not in symbols):
            same = [other for other in free if other['symmetry'] == state['symmetry']]
            free.remove(other := (same or free)[0])
            yield state, other


def lowest_five(states: list[State]) -> list[State]:
    """The reference lists degenerate partners once, and a command counts each."""
    sizes = [2 if state['symmetry'].startswith(('E', 'Pi', 'Delta')) else 1
             for state in states]
    return [state for i, state in enumerate(states) if sum(sizes[:i]) < 5]


def error(match: Match) -> float:
    return match[0]['excitation_energy'] - match[1]['energy']


def statistics(errors: list[float]) -> list[object]:
    if not errors:
        return [0, '', '']
    return [len(errors), f'{np.mean(errors):+.2f}', f'{np.mean(np.abs(errors)):.3f}']


def share(pairs: list[Match], test: Callable[[State, State], bool]) -> str:
    good = sum(test(*pair) for pair in pairs)
    return f'{good} of {len(pairs)} ({good / max(len(pairs), 1):.0%})'


def report(title: str, found: dict[str, Run], best: list[State]) -> None:
    by_symmetry, by_kind, expected = [], [], []
    for name, run in found.items():
        ours, own = run['states'], prepared(best, name)
        by_symmetry += matches(ours, own, 'symmetry')
        by_kind += label_checks(ours, own)
        for spin in (1, 3):
            expected += lowest_five([state
                                     for state in own if state['multiplicity'] == spin])
    large = [pair for pair in by_symmetry if abs(error(pair)) > LARGE]
    print(f'\n{title}: {len(found)} molecules.  States, mean error and MAE:',
          *statistics(list(map(error, by_symmetry))))
    print(f'Over {LARGE} eV off:', share(by_symmetry, lambda *pair: pair in large))
    print('Status other than 0:',
          [name for name, run in found.items() if run['status']])
    rows = []
    for kind in ['n->pi*', 'pi->pi*', 'Rydberg', 'charge transfer', 'other', 'all']:
        own = [pair for pair in by_symmetry if kind in ('all', group_of(pair[1]))]
        rows.append([kind, *(cell for spin in (1, 3) for cell in statistics(
            [error(pair) for pair in own if pair[1]['multiplicity'] == spin]))])
    print_table(['Kind', 'Singlets', 'Mean, eV', 'MAE', 'Triplets', 'Mean, eV', 'MAE'],
                rows)
    bright = [pair for pair in by_symmetry if (pair[1]['f'] or 0) > BRIGHT]
    print('Found, of the five lowest of each spin:', share(
        [(state, state) for state in expected],
        lambda state, _: any(state is pair[1] for pair in by_symmetry)))
    labelled = [pair for pair in by_kind if pair[0]['symmetry']]
    print('Same symmetry, matched by kind:',
          share(labelled, lambda a, b: a['symmetry'] == b['symmetry'])
          + f', and {len(by_kind) - len(labelled)} more have no label')
    print('Same kind, matched by symmetry:', share(
        [pair for pair in by_symmetry if pair[0]['kind'] and pair[1]['kind']],
        lambda a, b: a['kind'] == b['kind']))
    print('Bright singlets within a factor of two:', share(
        bright, lambda a, b: 0.5 < (a['oscillator_strength'] or 0) / b['f'] < 2))
    print_table(['Molecule', 'State', 'Symmetry', 'Kind', 'Error, eV'], [
        [b['molecule'], a['name'], a['symmetry'], group_of(b), error((a, b))]
        for a, b in large])


def group_of(state: State) -> str:
    if state['nature'] == 'R':
        return 'Rydberg'
    if state['multiplicity'] == 1 and any(
            state['symmetry'] == symmetry and abs(state['energy'] - energy) < 0.25
            for symmetry, energy in TRANSFERS.get(state['molecule'], [])):
        return 'charge transfer'
    return state['kind'] if state['kind'] in ('n->pi*', 'pi->pi*') else 'other'


def report_radicals(found: dict[str, Run], best: list[State]) -> None:
    """Of the reference's four lowest doublets, and its lowest quartet."""
    errors: dict[int, list[float]] = {2: [], 4: []}
    rows, expected, extra = [], 0, []
    for name, run in found.items():
        own = prepared(best, name)
        matched = list(matches(run['states'], own, 'symmetry'))
        rows.append([name, run['status'], f'{run["seconds"]:.0f}'])
        for spin, count in ((2, 4), (4, 1)):
            lowest = [state for state in own if state['multiplicity'] == spin][:count]
            pairs = [pair for pair in matched if pair[1] in lowest]
            expected += len(lowest)
            errors[spin] += map(error, pairs)
            rows[-1].append(', '.join(f'{error(pair):+.2f}' for pair in sorted(
                pairs, key=lambda pair: pair[1]['energy'])))
        top = [state['energy'] for state in own if state['multiplicity'] == 2][:4][-1]
        known = {label for ours, _ in matched
                 for label in (ours['name'], *ours['partners'])}
        extra += [f'{name} {state["name"]}' for state in run['states']
                  if state['spin'] == 'doublet' and state['name'] not in known
                  and state['excitation_energy'] < top]
    print_table(['Radical', 'Status', 'Seconds', 'Doublets, error/eV', 'Quartet'], rows)
    for title, own_errors in [('Doublets', errors[2]), ('Quartets', errors[4]),
                              ('Both', errors[2] + errors[4])]:
        print(f'{title}.  States, mean error and MAE:', *statistics(own_errors))
    print(f'Found: {sum(map(len, errors.values()))} of {expected}.')
    print('Under the fourth doublet, and not in the reference:', extra)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('molecules', nargs='*')
    arguments.add_argument('--command', choices=['spectrum', 'states'],
                           default='spectrum')
    arguments.add_argument('--turn', action='store_true',
                           help='turn each molecule at random')
    arguments.add_argument('--xc', help="default: the command's own")
    arguments.add_argument('--radicals', action='store_true',
                           help='take those, with seven doublets and two quartets')
    args = arguments.parse_args()
    best = reference_states(args.reference, 'best_estimates')
    if args.radicals:
        radicals = sorted({one['molecule'] for one in best if one['multiplicity'] == 2})
        report_radicals(runs(args.molecules or radicals, args, turn=args.turn,
                             more=['--singlets=7', '--quartets=2']), best)
        return
    closed_shells = sorted({state['molecule'] for state in best
                            if state['multiplicity'] == 1})
    names = args.molecules or (closed_shells if args.command == 'spectrum'
                               else MOLECULES)
    found = runs(names, args, args.command, args.xc, args.turn)
    fitted, metals = set(fitted_molecules(args)), set(METALS)
    for title, own in [('Fitted', fitted), ('Others', set(names) - fitted - metals),
                       ('Both', set(names) - metals), ('Metals', metals)]:
        if own := own & set(names):
            report(title, {name: found[name] for name in sorted(own)}, best)
    left_out = sorted({state['molecule'] for state in best} - set(names))
    print(f'Left out, {len(left_out)} molecules of the reference:', ', '.join(left_out))


if __name__ == '__main__':
    main()
