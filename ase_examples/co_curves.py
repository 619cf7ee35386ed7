"""The ¹Π and ¹Δ curves of carbon monoxide, through their crossing.

Usage: python co_curves.py [number of points]
"""
import sys

import numpy as np
from ase import Atoms

from gpaw_domom import scan

points = int(sys.argv[1]) if len(sys.argv) > 1 else 14
# At the first point, the HOMO is σ.  homo-1 is the π orbital across the
# LUMO, which gives Δ; homo-2 lies along it, and would give Σ.
rows = scan(Atoms('CO', [(0, 0, 0), (0, 0, 1.134)]), ['homo->lumo', 'homo-1->lumo'],
            bond=(0, 1), values=np.linspace(1.134, 1.784, points), vacuum=3.5,
            basis='dzp', xc='PBE', output='co-curves')
for sigma, pi in zip(rows[1::3], rows[2::3], strict=True):
    print(f'{sigma["coordinate"]:.3f} Å: Π {sigma["excitation_energy"]:.3f} eV, '
          f'Δ {pi["excitation_energy"]:.3f} eV')
