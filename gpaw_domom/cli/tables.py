"""The table of states that several commands print."""
from collections.abc import Mapping, Sequence

from gpaw_domom.calculator import covers
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.output import print_table
from gpaw_domom.workflows.records import StateRecord

#: The title and the format of each column.
_COLUMNS = {
    'name': ('state', 's'), 'spin': ('spin', 's'), 'excitation': ('orbitals', 's'),
    'excitation_energy': ('energy/eV', 'z.3f'), 'wavelength': ('nm', '.0f'),
    'oscillator_strength': ('f', 'z.4f'), 'dipole_change': ('dipole change/D', 'z.2f'),
    'transfer_distance': ('distance/Å', 'z.2f'), 's2': ('<S^2>', 'z.2f'),
    'overlap': ('overlap', '.3f'), 'evaluations': ('evaluations', 'd'),
    'character': ('character', '.2f'), 'weight': ('weight', '.2f'),
    'symmetry': ('symmetry', 's'), 'kind': ('kind', 's'), 'note': ('note', 's'),
    'pairs': ('leading pairs', 's'), 'lifetime': ('lifetime', '')}
_MORE_DIFFUSE = ['aug-cc-pVDZ', 'd-aug-cc-pVDZ']  # each than the one before
_UNITS = {'s': 1.0, 'ms': 1e-3, 'µs': 1e-6, 'ns': 1e-9, 'ps': 1e-12}


def with_unit(seconds: float | None) -> str:
    """A lifetime, as in '1.4 µs'."""
    if seconds is None:
        return '-'
    seconds = float(f'{seconds:.2g}')
    unit = next((unit for unit, size in _UNITS.items() if seconds >= size), 'ps')
    return '> 100 s' if seconds > 100 else f'{seconds / _UNITS[unit]:.3g} {unit}'


def leading(weights: Mapping[str, float], least: float) -> str:
    """The first, and all with more weight than this, as in 'S1 80%, T2 15%'."""
    return ', '.join(f'{name} {weight:.0%}' for place, (name, weight)
                     in enumerate(weights.items()) if weight > least or not place)


def print_states(records: Sequence[Mapping[str, object]], names: Sequence[str]) -> None:
    """A column that is empty in all rows is left out."""
    names = [name for name in names
             if any(record.get(name) not in (None, '') for record in records)]
    if records:
        print_table([_COLUMNS[name][0] for name in names],
                    [['-' if record.get(name) is None
                      else format(record[name], _COLUMNS[name][1])
                      for name in names] for record in records],
                    [i for i, name in enumerate(names) if _COLUMNS[name][1] == 's'])


def basis_remarks(records: Sequence[StateRecord], job: Job) -> list[str]:
    """A note on the states that would need diffuse functions, if there are any."""
    names = dict.fromkeys(one['name'] for one in records if one['lacks_diffuse'])
    if not names:
        return []
    own = {name.lower() for name in job.basis_names.values()}
    better = next((name for name in _MORE_DIFFUSE[max(
        (i + 1 for i, name in enumerate(_MORE_DIFFUSE) if name.lower() in own),
        default=0):] if all(covers(name, symbol) for symbol in job.basis_names)), None)
    if better is None and not own & {name.lower() for name in _MORE_DIFFUSE}:
        better = 'def2-SVPD'
    return [f'The excited electron of {", ".join(names)} is Rydberg-like, and '
            f'{job.args.basis} is not diffuse enough for it, so the energy may be 1 eV '
            'too high or more. '
            + (f'Use --basis {better}.' if better else 'Use a more diffuse --basis.')]
