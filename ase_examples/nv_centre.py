"""The spin-conserving excitation of the NV⁻ centre in diamond, ³A₂ → ³E.

The atoms stay at their lattice sites.  It takes a few minutes.

Usage: python nv_centre.py [cubic cells along each axis] [basis]
"""
import sys

from ase.build import bulk

from gpaw_domom import DOMOM, GPAW

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 2
basis = sys.argv[2] if len(sys.argv) > 2 else 'szp'
atoms = bulk('C', a=3.567, cubic=True).repeat(cells)
atoms.symbols[1] = 'N'
around_vacancy = atoms.get_distances(0, range(len(atoms)), mic=True) < 1.7
atoms.set_initial_magnetic_moments(2 / 3 * (around_vacancy & (atoms.symbols == 'C')))
del atoms[0]

atoms.calc = GPAW(mode='lcao', basis=basis, xc='PBE', charge=-1, txt='nv.txt',
                  eigensolver=DOMOM(excitation='homo_b->lumo_b'))
atoms.get_potential_energy()
state = atoms.calc.state
print(f'{len(atoms)} atoms, excitation energy: {state.excitation_energy:.3f} eV')
print(f'<S²> = {state.s2:.2f}, overlap {state.overlap:.3f}, '
      f'{state.evaluations} evaluations')
