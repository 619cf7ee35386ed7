"""The orbitals about the gap: the command ``orbitals``."""
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from gpaw_domom.analysis.frontier import FrontierOrbital
from gpaw_domom.arrays import Array
from gpaw_domom.calculator.steps import multiplicity
from gpaw_domom.errors import Argument, InputError
from gpaw_domom.geometries.bonds import label
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.reports import Table, reported

_KEYS = ['name', 'band', 'occupation', 'energy', 'degeneracy', 'extent',
         'atom_weights', 'l_weights', 'symmetry', 'kind']


def _largest(weight_x: Array, names: Sequence[str]) -> str:
    order = np.argsort(-weight_x.round(3), kind='stable')[:4]
    return '  '.join(f'{names[x]} {weight_x[x]:.0%}' for x in order
                     if weight_x[x] >= 0.05 or x == order[0])


def frontier_orbitals(structure: Structure, count: int = 5, *,
                      threads: int | None = None, progress: bool = True,
                      **arguments: object) -> list[FrontierOrbital]:
    """So many of the ground state's on each side of the gap, lowest first.

    Other arguments are as for ``lowest_states``.
    """
    if not isinstance(count, Integral) or count < 1:
        raise InputError(Argument('count', count), ' lists nothing. Give 1 or more.')
    with using_threads(threads):
        job = Job(structure, arguments, None, progress)
        calc = job.ground_calculator(0)
        orbitals = calc.frontier_orbitals(count)
    labels = [label(job.atoms, a) for a in range(len(job.atoms))]
    table = Table(
        ['orbital', 'band', 'occupation', 'energy/eV', 'degeneracy', 'extent/Å',
         'symmetry', 'kind', 'by angular momentum', 'by atom'],
        [[o.name, str(o.band), f'{o.occupation:g}', f'{o.energy:.3f}',
          str(o.degeneracy), '' if o.extent is None else f'{o.extent:.2f}',
          o.symmetry or '-', o.kind or '-',
          _largest(o.l_weights, 'spdfg'), _largest(o.atom_weights, labels)]
         for o in reversed(orbitals)], left=(0, 6, 7, 8, 9))
    return reported(orbitals, job.report(multiplicity(calc), [], [table], {
        'symbols': list(job.atoms.symbols),
        'orbitals': [{key: getattr(orbital, key) for key in _KEYS}
                     for orbital in orbitals]}, 'in equilibrium'))
