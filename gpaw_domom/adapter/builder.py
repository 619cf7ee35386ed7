"""GPAW's builder of grids, datasets and the potential calculator."""
import copy
from functools import cached_property, partial
from typing import NoReturn

import numpy as np
from ase import Atoms
from gpaw.core.atom_arrays import AtomDistribution
from gpaw.dft import Parameters
from gpaw.mpi import MPIComm, synchronize_atoms
from gpaw.new.calculation import write_atoms
from gpaw.new.density import atomic_occupation_numbers
from gpaw.new.fd.builder import FDDFTComponentsBuilder
from gpaw.new.fd.pot_calc import FDPotentialCalculator
from gpaw.new.logger import Logger
from gpaw.old.grid_descriptor import GridBoundsError
from gpaw.poisson import PoissonSolver
from gpaw.setup import Setup as Dataset

from gpaw_domom.adapter.deferred import Deferred
from gpaw_domom.adapter.splines import Splines
from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, InputError
from gpaw_domom.timing import Clock


def is_gaussian(dataset: Dataset) -> bool:
    """Are the dataset's compensation charges Gaussians, up to quadrupoles?"""
    return getattr(dataset.data, 'shape_function',
                   {}).get('type') == 'gauss' and dataset.lmax <= 2


def _hund_moment(dataset: Dataset, charge: int) -> int:
    """Of an atomic ion.  It loses its outermost electrons, and gains them in the open
    shell or else the lowest empty one."""
    bound = [(n, ell, round(f)) for n, ell, f
             in zip(dataset.n_j, dataset.l_j, dataset.f_j, strict=False) if n > 0]
    order = sorted(bound, key=lambda shell: (shell[2] == 0, shell[0] + shell[1]))
    unpaired = 0
    for _, ell, electrons in sorted(bound, reverse=True) if charge > 0 else order:
        places = 2 * (2 * ell + 1)
        left = min(max(electrons - charge, 0), places)
        charge -= electrons - left
        unpaired += min(left, places - left)
    return unpaired


class _DeferredPoisson(Deferred):
    """GPAW's default Poisson solver, whose slow set-up is often not needed."""

    def vacuum_levels(self, potential: object) -> NoReturn:
        raise NotImplementedError  # as without a dipole correction

    def __str__(self) -> str:
        return 'FastPoissonSolver'


class Builder(FDDFTComponentsBuilder):
    """LCAO mode shares its density and potential with FD mode."""

    smooth = False  # see SmoothBuilder

    def __init__(self, atoms: Atoms, params: Parameters, *, comm: MPIComm, log: Logger):
        super().__init__(atoms, params, comm=comm, log=log)
        # GPAW's moment for an ion is only a start, which its SCF loop mends.
        if params.hund and len(atoms) == 1 and params.charge and not params.charge % 1:
            self.initial_magmom_av[0, 2] = _hund_moment(self.setups[0],
                                                        round(params.charge))

    @cached_property
    def splines(self) -> Splines:
        return Splines(self.setups)

    @cached_property
    def clock(self) -> Clock:
        """Shared by all geometries that are reached by moves."""
        return Clock()

    @property
    def position_av(self) -> Array:
        """In Bohr, within the cell."""
        return self.relpos_ac @ self.grid.cell_cv

    @property
    def plain_poisson(self) -> bool:
        """Is the electrostatics GPAW's default?"""
        options = getattr(self.params.poissonsolver, 'params', None)
        return options in ({}, {'name': 'fast'}) and all(
            extension.name == 'd3' for extension in self.params.extensions)

    @property
    def has_solvent(self) -> bool:
        return any(extension.name == 'solvation'
                   for extension in self.params.extensions)

    def create_poisson_solver(self, extensions: list[object]) -> object:
        if self.plain_poisson:
            return _DeferredPoisson(partial(PoissonSolver().build, self.fine_grid, np))
        return super().create_poisson_solver(extensions)

    def create_potential_calculator(self) -> FDPotentialCalculator:
        try:
            return super().create_potential_calculator()
        except GridBoundsError as error:
            raise InputError(f'{str(error).split(":")[0]} of the cell. ',
                             Advice.MORE_VACUUM, '.') from None

    def get_extensions(self) -> list[object]:
        # A cavity keeps arrays of one geometry, and several are in use.
        return [copy.deepcopy(extension).build(self)
                for extension in self.params.extensions]

    def read_ibz_wave_functions(self, reader: object) -> 'Builder':
        """The orbitals are stored apart; GPAW asks only where arrays live."""
        return self

    def write_atoms(self) -> None:
        write_atoms(self.atoms, self.initial_magmom_av, self.grid, self.log)

    @cached_property
    def nelectrons(self) -> float:
        """Those in the orbitals.  GPAW's builder takes a core hole off twice."""
        return float(self.setups.nvalence - self.params.charge)

    @property
    def polarized_core(self) -> bool:
        return any(getattr(dataset.xc_correction, 'nc_corehole_g', None) is not None
                   for dataset in self.setups)

    @property
    def gaussian_widths(self) -> Array:
        """Of the compensation charges."""
        return np.array([dataset.data.shape_function['rc'] for dataset in self.setups])

    def atomic_occupations(self, paired: bool) -> Array:
        """Of each spin's basis functions, in the free and neutral atoms."""
        f_asm = []
        for dataset, magmom in zip(self.setups, self.initial_magmom_av[:, 2],
                                   strict=True):
            most = 0.0 if paired else float(np.sum(dataset.f_j))
            magmom_v = np.array([0, 0, np.clip(magmom, -most, most)])
            f_asm.append(atomic_occupation_numbers(dataset, magmom_v, 2))
        return np.hstack(f_asm)

    def moved(self, atoms: Atoms) -> 'Builder':
        """The same for other positions, without reading the datasets again."""
        synchronize_atoms(atoms, self.communicators['w'])
        new = copy.copy(self)
        new.splines, new.clock = self.splines, self.clock
        new.atoms = atoms.copy()
        if self.atoms.has('initial_magmoms') and not atoms.has('initial_magmoms'):
            new.atoms.set_initial_magnetic_moments(
                self.atoms.get_initial_magnetic_moments())
        new.relpos_ac = atoms.get_scaled_positions() % 1 % 1
        new.atomdist = new.wf_atomdist = AtomDistribution(
            self.grid.ranks_from_fractional_positions(new.relpos_ac),
            self.grid.comm)
        new._nct_aR = new._tauct_aR = None
        return new
