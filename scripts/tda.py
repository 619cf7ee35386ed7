"""The peer of a spectrum: PySCF's TDA with PBE0 and density fitting, in aug-cc-pVDZ.

Its accuracy and its time are both taken with these settings, which are cheaper than
PySCF's defaults.  As a program, it takes an xyz file and a number of states.
"""
import sys

from pyscf import gto


def excitations(atoms: object, count: int, charge: int = 0) -> dict[int, list[float]]:
    """So many of each multiplicity, in Hartree."""
    ground = gto.M(atom=atoms, charge=charge, basis='aug-cc-pVDZ',
                   verbose=0).RKS(xc='PBE0').density_fit()
    ground.grids.level = 1
    ground.run()
    return {spin: ground.TDA().run(singlet=spin == 1, nstates=count,
                                   conv_tol=1e-3).e.tolist() for spin in (1, 3)}


if __name__ == '__main__':
    print(excitations(sys.argv[1], int(sys.argv[2])))
