"""The ¹Π and ¹Δ curves of CO with their forces, beside SCF-MOM with smearing."""
from functools import partial
from typing import Any

import numpy as np
from ase import Atoms
from ase.units import Bohr, Ha
from common import TIGHT, Results, attach, parser, print_table
from matplotlib.figure import Figure
from scfmom import initial_guess, scf_mom

from gpaw_domom import DOMOM
from gpaw_domom.plots.figures import save
from gpaw_domom.states.forces import forces

STATES = {'¹Π': 'homo->lumo', '¹Δ': 'homo-1->lumo'}
START = 1.134
LENGTHS = np.linspace(1.40, 1.72, 9)
STEP = 0.001  # Å, for the slopes


def stretched(length: float) -> Atoms:
    return Atoms('CO', [(4, 4, 4), (4, 4, 4 + length)], cell=[8, 8, 9.6])


def direct(ground: Any, excitation: str) -> list[dict[str, float]]:
    calc, points = ground.excite(excitation), []
    calc.get_potential_energy(stretched(0.5 * (START + LENGTHS[0])))
    for length in LENGTHS:
        before, after, energy = (calc.get_potential_energy(stretched(length + shift))
                                 for shift in (-STEP, STEP, 0))
        points.append({'energy': energy, 'force': calc.get_forces()[1, 2],
                       'slope': (after - before) / (2 * STEP)})
    return points


def smeared(ground: Any, excitation: str, length: float) -> dict[str, float]:
    """From the orbitals of the ground state at its own length, as in the paper."""
    system = ground.solution.system.moved(stretched(length))
    guess = initial_guess(ground, excitation)  # in Löwdin's basis, so it carries
    eps_n = ground.get_eigenvalues() / Ha
    point, count = scf_mom(system, guess, 4e-8, 300, smear_un=[eps_n, eps_n])
    if point is None:
        return {'energy': np.nan, 'force': np.nan, 'iterations': count}
    return {'energy': point.energy * Ha, 'iterations': count,
            'force': forces(system, point, 0.0)[1, 2] * Ha / Bohr}


def crossing(curves: dict[str, list[Any]]) -> float:
    first, second = ([p['energy'] for p in curve] for curve in curves.values())
    gap = np.subtract(first, second)
    known = np.isfinite(gap)
    return float(np.interp(0, gap[known], LENGTHS[known], np.nan, np.nan))


def main() -> None:
    args = parser(__doc__).parse_args()
    results = Results(args.results / 'carbon_monoxide')
    ground = attach(atoms := stretched(START), basis='dzp', eigensolver=DOMOM(),
                    convergence=TIGHT)
    zero = atoms.get_potential_energy()
    methods = {
        'DO-MOM': {name: results.get(['direct', excitation],
                                     partial(direct, ground, excitation))
                   for name, excitation in STATES.items()},
        'SCF-MOM with smearing': {
            name: [results.get(['smeared', excitation, f'{length:.2f}'],
                               partial(smeared, ground, excitation, length))
                   for length in LENGTHS] for name, excitation in STATES.items()}}

    figure = Figure(figsize=(8.5, 4.2), layout='constrained')
    for axes, (title, curves) in zip(figure.subplots(1, 2, sharey=True),
                                     methods.items(), strict=True):
        for (name, curve), colour in zip(curves.items(), 'kb', strict=True):
            energy, force = (np.array([p[key] for p in curve])
                             for key in ('energy', 'force'))
            axes.plot(LENGTHS, energy - zero, f'{colour}o-', ms=4, lw=0.8, label=name)
            reach = np.array([[-0.014], [0.014]])
            tangents = axes.plot(LENGTHS + reach, energy - zero - reach * force, 'r')
        tangents[0].set_label('analytic force')
        axes.set(title=title, xlabel='Bond length (Å)',
                 ylabel='Energy above the ground state at 1.134 Å (eV)')
        axes.legend()
    save(figure, args.results / 'carbon-monoxide.png')

    ours, theirs = methods.values()
    print_table(
        ['State', 'Most |force + slope|, eV/Å', 'Smearing lies higher by, eV',
         'Its failures'],
        [[name, f'{max(abs(p["force"] + p["slope"]) for p in ours[name]):.4f}',
          float(np.nanmedian([a['energy'] - b['energy'] for a, b
                              in zip(theirs[name], ours[name], strict=True)])),
          sum(np.isnan(p['energy']) for p in theirs[name])] for name in STATES])
    for title, curves in methods.items():
        print(f'{title}: crossing at {crossing(curves):.3f} Å')


if __name__ == '__main__':
    main()
