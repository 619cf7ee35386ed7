"""Relax carbon monoxide in its σ→π* state with ASE's own optimizer."""
from ase.build import molecule
from ase.optimize import BFGS

from gpaw_domom import DOMOM, GPAW

atoms = molecule('CO', vacuum=3.5)
atoms.calc = GPAW(mode='lcao', basis='dzp', xc='PBE', smooth=True, txt='co.txt',
                  eigensolver=DOMOM(excitation='homo->lumo'))
BFGS(atoms, trajectory='co.traj').run(fmax=0.02)
print(f'bond length: {atoms.get_distance(0, 1):.3f} Å')
print(f'emission energy: {atoms.calc.state.excitation_energy:.2f} eV')
