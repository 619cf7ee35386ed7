"""gpaw-domom spectrum or states, with no options, against QUEST's best estimates.

The n-th state of a spin and a symmetry is matched to the n-th of the reference.  The
labels are checked apart from that, on states that are matched by their kind.

The default molecules are closed shells.  They leave out all of the reference's
radicals, and most of its cases of charge transfer.  The output names those left out.
"""
import contextlib
import io
import json
import re
import tempfile
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from common import (
    CHARGES,
    Results,
    parser,
    print_table,
    reference_atoms,
    reference_states,
)

from gpaw_domom.cli import main as command

State = dict[str, Any]
Match = tuple[State, State]  # ours, and the reference's
MOLECULES = ['water', 'ammonia', 'hydrogen_sulfide', 'carbon_monoxide',
             'formaldehyde_1', 'thioformaldehyde_1', 'methanimine', 'ketene_1',
             'diazomethane_1', 'diazirine', 'ethylene', 'formamide', 'cyclopropenone',
             'glyoxal', 'propynal', 'cyclopropene', 'acetaldehyde', 'streptocyanine-c1',
             'methylenecyclopropene', 'acrolein', 'furan', 'thiophene', 'butadiene',
             'thioacetone']
LARGER = ['dinitrogen', 'acetylene_1', 'carbon_dioxide', 'nitrosomethane_1', 'acetone',
          'pyrrole', 'cyclopentadiene', 'tetrazine', 'pyrimidine', 'pyridine',
          'benzene',
          'hexatriene', 'uracil', 'benzonitrile', 'aniline', 'naphthalene', 'azulene',
          'nitroaniline', 'coumarin', 'BODIPY']  # for spectrum alone
KINDS = {'npi': 'n->pi*', 'ppi': 'pi->pi*', 'spi': 'sigma->pi*'}
BRIGHT = 0.05


def compute(name: str, args: Namespace) -> list[State]:
    atoms = reference_atoms(args.reference, name, 0.0)
    if args.turn:
        rng = np.random.default_rng(list(name.encode()))
        atoms.rotate(rng.uniform(20, 160), rng.normal(size=3))
    charge = ['--charge', str(CHARGES[name])] if name in CHARGES else []
    with tempfile.NamedTemporaryFile(suffix='.xyz') as file, contextlib.redirect_stdout(
            io.StringIO()) as output, contextlib.redirect_stderr(io.StringIO()):
        atoms.write(file.name, format='xyz')
        command([args.command, file.name, '--json', *charge,
                 *['--xc', args.xc] * bool(args.xc)])
    return json.loads(output.getvalue())['states']


def kind_of(state: State) -> str | None:
    """Of a reference state, in our words."""
    if state['nature'] == 'R' and (
        match := re.fullmatch(r'([np])[34][spd]', str(state['type']))):
        return {'n': 'n', 'p': 'pi'}[match[1]] + '->Rydberg'
    return KINDS.get(state['type'])


def in_mullikens_axes(state: State) -> str:
    """The reference has naphthalene's short axis along x, and Mulliken along z."""
    symbol = str(state['symmetry']).replace('^', '')
    if state['molecule'] == 'naphthalene':
        return symbol.translate(str.maketrans('13', '31'))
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
            groups['SDT'.index(state['name'][0]) + 1, state[label]].append(state)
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
    return [len(errors), f'{np.mean(errors):+.2f}', f'{np.mean(np.abs(errors)):.2f}']


def share(pairs: list[Match], test: Callable[[State, State], bool]) -> str:
    good = sum(test(*pair) for pair in pairs)
    return f'{good} of {len(pairs)} ({good / max(len(pairs), 1):.0%})'


def report(found: dict[str, list[State]], best: list[State]) -> None:
    by_symmetry, by_kind, expected = [], [], []
    for name, ours in found.items():
        own = prepared(best, name)
        by_symmetry += matches(ours, own, 'symmetry')
        by_kind += label_checks(ours, own)
        for spin in (1, 3):
            expected += lowest_five([state
                                     for state in own if state['multiplicity'] == spin])
    print(f'{len(found)} molecules, {len(by_symmetry)} states matched')
    rows = []
    for kind in ['n->pi*', 'pi->pi*', 'Rydberg', 'other', 'all']:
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
    print_table(['Molecule', 'State', 'Kind', 'Symmetry', 'Reference'], [
        [b['molecule'], a['name'], a['kind'], a['symmetry'], b['symmetry']]
        for a, b in by_kind if a['symmetry'] != b['symmetry']])
    print_table(['Molecule', 'State', 'f', 'Reference'], [
        [b['molecule'], a['name'], a['oscillator_strength'], b['f']]
        for a, b in bright])


def group_of(state: State) -> str:
    if state['nature'] == 'R':
        return 'Rydberg'
    return state['kind'] if state['kind'] in ('n->pi*', 'pi->pi*') else 'other'


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('molecules', nargs='*')
    arguments.add_argument('--command', choices=['spectrum', 'states'],
                           default='spectrum')
    arguments.add_argument('--turn', action='store_true',
                           help='turn each molecule at random')
    arguments.add_argument('--xc', help="default: the command's own")
    args = arguments.parse_args()
    best = reference_states(args.reference, 'best_estimates')
    results = Results(
        args.results / ('-'.join(['accuracy', args.command, *['turned'] * args.turn])))
    names = args.molecules or MOLECULES + LARGER * (args.command == 'spectrum')
    report({name: results.get([name, *[args.xc] * bool(args.xc)],
                              partial(compute, name, args)) for name in names}, best)
    left_out = sorted({state['molecule'] for state in best} - set(names))
    print(f'Left out, {len(left_out)} molecules of the reference:', ', '.join(left_out))


if __name__ == '__main__':
    main()
