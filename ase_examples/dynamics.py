"""Constant-energy dynamics of formaldehyde in its n→π* state.

Usage: python dynamics.py [number of steps]
"""
import sys

import numpy as np
from ase import units
from ase.build import molecule
from ase.md.verlet import VelocityVerlet

from gpaw_domom import DOMOM, GPAW

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100
atoms = molecule('H2CO', vacuum=4.0)
spread = np.sqrt(300 * units.kB * atoms.get_masses())[:, None]
momenta = spread * np.random.default_rng(1).normal(size=(4, 3))
atoms.set_momenta(momenta - momenta.mean(axis=0))
atoms.calc = GPAW(mode='lcao', basis='dzp', xc='PBE', txt='dynamics.txt',
                  eigensolver=DOMOM(excitation='homo->lumo'))

energies, states = [], []
dynamics = VelocityVerlet(atoms, 0.5 * units.fs, trajectory='dynamics.traj',
                          logfile='-')
for _ in dynamics.irun(steps):
    energies.append(atoms.get_total_energy())
    states.append(atoms.calc.state)

drift = steps * np.polyfit(range(len(energies)), energies, 1)[0]
print(f'drift: {1000 * drift:.2f} meV, range: {1000 * np.ptp(energies):.2f} meV, '
      f'last less first: {1000 * (energies[-1] - energies[0]):.2f} meV')
print(f'evaluations per step: {np.mean([s.evaluations for s in states[1:]]):.2f}')
print(f'least overlap between steps: {min(s.overlap for s in states[1:]):.4f}')
print(f'excitation energy at the end: {states[-1].excitation_energy:.2f} eV')
