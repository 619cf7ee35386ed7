"""The lowest excited states of water, with forces and an intensity."""
from ase.build import molecule

from gpaw_domom import DOMOM, GPAW

atoms = molecule('H2O', vacuum=3.5)
atoms.calc = GPAW(mode='lcao', basis='dzp', xc='PBE', eigensolver=DOMOM(),
                  txt='water.txt')
atoms.get_potential_energy()

triplet = atoms.calc.excite('homo->lumo', spin='triplet')
singlet = atoms.calc.excite('homo->lumo', spin='singlet')
print(f'triplet: {triplet.state.excitation_energy:.2f} eV')
print(f'singlet: {singlet.state.excitation_energy:.2f} eV, '
      f'f = {singlet.transition().oscillator_strength:.3f}')
print('forces in the singlet, eV/Å:', singlet.get_forces().round(2), sep='\n')
singlet.write('water-singlet.gpw')
