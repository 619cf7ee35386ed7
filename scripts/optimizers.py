"""Force calls to a minimum of each dye: ours beside those of kept libraries.

All start from the structure of the SMILES string, and stop at 0.02 eV/Å.  None looks
for a saddle point.  The surface is GFN1-xTB, as a cheap stand-in for DFT, or with --dft
the coarse PBE that --relax begins with.  Install sella and pyberny first.
"""
import csv
from contextlib import suppress
from functools import partial

import numpy as np
from ase.calculators.calculator import Calculator
from ase.optimize import BFGS
from ase.units import Bohr, Ha
from common import Results, attach, parser, print_table

from gpaw_domom import DOMOM, Solvent
from gpaw_domom.geometries.internals import model_hessian
from gpaw_domom.geometries.minimum import STRIDE, Minimizer
from gpaw_domom.geometries.moves import internal_moves
from gpaw_domom.geometries.surface import Surface
from gpaw_domom.geometries.tightbinding import Conditions, TightBinding
from gpaw_domom.geometries.walk import Walk, longest
from gpaw_domom.readers import drawings

FMAX, MOST = 0.02, 60


class Done(Exception):
    """The forces are small, or the calls too many."""


class Counted(Surface, Calculator):
    """One surface for all, which also decides when each has arrived."""

    implemented_properties = ['energy', 'forces']

    def __init__(self, atoms, conditions, solvent, dft):
        Calculator.__init__(self)
        Surface.__init__(self, atoms.copy())
        self.calls, self.boxed = 0, None
        self.proxy = TightBinding(atoms, conditions, 'GFN1-xTB')
        if dft:
            self.boxed = atoms.copy()
            self.boxed.center(vacuum=3.8)
            self.shift_v = self.boxed.positions[0] - atoms.positions[0]
            attach(self.boxed, basis='dzp', h=0.28, smooth=True, solvent=solvent,
                   charge=conditions.charge, eigensolver=DOMOM())

    def stopped(self, *why):
        return Done()

    def step(self, position_av):
        self.calls += 1
        if self.boxed is None:
            sample = self.proxy.step(position_av)
        else:
            self.boxed.positions = position_av - position_av.mean(0) + self.shift_v
            sample = {'positions': position_av.tolist(),
                      'energy': self.boxed.get_potential_energy(),
                      'forces': self.boxed.get_forces()}
        U_xm = internal_moves(self.placed(position_av))
        sample['forces'] = (U_xm @ (np.ravel(sample['forces']) @ U_xm)).reshape(-1, 3)
        if longest(sample['forces']) < FMAX or self.calls == MOST:
            raise Done
        return sample

    def calculate(self, atoms, *arguments):
        super().calculate(atoms, *arguments)
        self.results = self.step(atoms.positions.copy())


def ours(atoms, surface, H_xx):
    Minimizer(surface, Walk(atoms, H_xx, STRIDE), FMAX / 2).descend(atoms.positions)


def ours_without_hessian(atoms, surface, H_xx):
    ours(atoms, surface, model_hessian(atoms))


def bfgs(atoms, surface, H_xx):
    optimizer = BFGS(atoms, logfile=None)
    optimizer.H0 = H_xx
    optimizer.run(0.0)


def sella(atoms, surface, H_xx):
    from sella import Sella
    Sella(atoms, order=0, internal=True, logfile=None).run(0.0)


def sella_with_hessian(atoms, surface, H_xx):
    from sella import Sella
    optimizer = Sella(atoms, order=0, internal=True, logfile=None,
                      hessian_function=lambda _: H_xx, eig=True, nsteps_per_diag=MOST)
    optimizer.run(0.0)


def pyberny(atoms, surface, H_xx):
    from berny import Berny, Geometry
    optimizer = Berny(Geometry(list(atoms.symbols), atoms.positions), gradientmax=0.0)
    for geometry in optimizer:
        sample = surface.step(np.array(geometry.coords))
        optimizer.send((sample['energy'] / Ha, -sample['forces'] * Bohr / Ha))


OPTIMIZERS = {'Ours': ours, 'Ours, no Hessian': ours_without_hessian,
              "ASE's BFGS": bfgs, 'Sella': sella_with_hessian,
              'Sella, no Hessian': sella, 'pyberny, no Hessian': pyberny}


def measure(dye: dict[str, str], dft: bool) -> list[int | None]:
    """None where an optimizer has raised an error."""
    permittivity = Solvent.of(dye['solvent']).permittivity
    start, stated = drawings.built(f'smiles:{dye["smiles"]}',
                                   drawings.Wishes(permittivity=permittivity))
    conditions = Conditions(stated.charge, 0, permittivity)
    H_xx, counts = TightBinding(start, conditions).hessian(), []
    for name, optimize in OPTIMIZERS.items():
        atoms = start.copy()
        atoms.calc = surface = Counted(start, conditions, dye['solvent'], dft)
        try:
            with suppress(Done):
                optimize(atoms, surface, H_xx)
            counts.append(surface.calls)
        except (RuntimeError, ValueError) as error:
            print(f'{name} has failed: {error!r}')
            counts.append(None)
    return counts


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument('dyes', nargs='*', help='by name; default: all')
    arguments.add_argument('--dft', action='store_true')
    args = arguments.parse_args()
    with (args.reference / 'dyes.csv').open(encoding='utf-8') as file:
        table = {dye['name']: dye for dye in csv.DictReader(file)}
    results = Results(args.results / 'optimizers')
    rows = [[name, *results.get([name, args.dft],
                                partial(measure, table[name], args.dft))]
            for name in args.dyes or table]
    call_xo = np.array([row[1:] for row in rows], float)
    print_table(['Dye', *OPTIMIZERS], [
        *rows, ['mean', *(f'{mean:.1f}' for mean in np.nanmean(call_xo, 0))],
        ['most', *(f'{most:.0f}' for most in np.nanmax(call_xo, 0))]])


if __name__ == '__main__':
    main()
