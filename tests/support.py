"""Helpers for the tests: small molecules, a toy energy, finite differences."""
import json
import os
from pathlib import Path

import numpy as np
import pytest
from ase.build import molecule
from ase.io import read
from scipy.linalg import expm

from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.orbitals import Block, Point

ROOT = Path(__file__).parents[1]
REFERENCE = Path(os.environ.get('DOMOM_REFERENCE',
                                ROOT.parent / 'shared' / 'reference'))
needs_reference = pytest.mark.skipif(
    not (REFERENCE.is_dir() or os.environ.get('DOMOM_NEED_REFERENCE')),
    reason=f'no reference data in {REFERENCE}')
SETTINGS = {'mode': 'lcao', 'basis': 'dzp', 'xc': 'PBE', 'txt': None}


def boxed(name, vacuum=3.0):
    return molecule(name, vacuum=vacuum)


def attach(atoms, excitation=None, spin='mixed', occupations=None, method='auto',
           sic=0.0, **arguments):
    from gpaw_domom import DOMOM, GPAW
    atoms.calc = GPAW(eigensolver=DOMOM(excitation, spin, occupations, method, sic),
                      **{**SETTINGS, **arguments})
    return atoms.calc


def reference_atoms(name, vacuum):
    import gpaw
    if str(REFERENCE / 'basis') not in gpaw.setup_paths:
        gpaw.setup_paths.insert(0, str(REFERENCE / 'basis'))
    atoms = read(REFERENCE / 'geometries' / f'{name}.xyz')
    atoms.center(vacuum=vacuum)
    return atoms


def reference_states(name, molecule_name):
    return [state for state in json.loads((REFERENCE / f'{name}.json').read_text())
            if state['molecule'] == molecule_name]


def force_error(calc, step=0.002):
    """Analytic less numerical force, along one seeded move of all atoms."""
    atoms = calc.get_atoms()
    move = np.random.default_rng(3).normal(size=(len(atoms), 3))
    move /= np.linalg.norm(move)
    analytic = np.vdot(atoms.get_forces(), move)
    assert abs(analytic) > 0.05
    start = atoms.positions.copy()
    energies = []
    for sign in (1, -1):
        atoms.positions = start + sign * step * move
        energies.append(atoms.get_potential_energy())
    return analytic + (energies[0] - energies[1]) / (2 * step)


def check_gradient(functional, orbitals, tolerance, seed=0, length=1e-4):
    """The one finite-difference test, for every functional."""
    rng = np.random.default_rng(seed)
    chart = Chart.canonical(functional(orbitals))
    size = len(chart.curvature)
    orbitals = chart.rotate(orbitals, 0.2 * rng.normal(size=size) / size**0.5)
    gradient = chart.gradient(functional(orbitals))
    direction = rng.normal(size=size) / size**0.5 + gradient / np.linalg.norm(gradient)
    plus, minus = (functional(chart.rotate(orbitals, step * direction)).energy
                   for step in (length, -length))
    assert abs(gradient @ direction) > 1e-4
    assert (plus - minus) / (2 * length) == pytest.approx(gradient @ direction,
                                                          rel=tolerance)


def dense_hessian(functional, point, step=1e-4):
    chart = Chart.canonical(point)
    rows = [(chart.gradient(functional(chart.rotate(point.orbitals, step * x)))
             - chart.gradient(functional(chart.rotate(point.orbitals, -step * x))))
            / (2 * step) for x in np.eye(len(chart.curvature))]
    return np.linalg.eigvalsh(0.5 * (np.array(rows) + np.array(rows).T))


class Toy:
    """Sites with on-site repulsion and local exchange; energies like a molecule's."""

    def __init__(self, seed=0, size=8, dtype=float, coupling=0.3, sic=0.0):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(size, size)).astype(dtype)
        if dtype is complex:
            A += 1j * rng.normal(size=(size, size))
        self.U = expm(0.3 * (A - A.conj().T))
        self.eps = np.linspace(-0.8, 1.2, size)
        self.h = (self.U * self.eps) @ self.U.conj().T
        self.coupling, self.sic = coupling, sic

    def orbitals(self, *f_sn):
        return [Block(self.U, np.pad(np.array(f_n, float), (0, len(self.U) - len(f_n))),
                      (s,)) for s, f_n in enumerate(f_sn)]

    def about(self, orbitals):
        """As a model: the energy less its tangent at these orbitals."""
        anchor = self(orbitals)

        def remainder(others):
            point = self(others)
            tangent = sum(np.vdot(H, new.density_matrix() - old.density_matrix()).real
                          for H, new, old in zip(anchor.H_uKK, others, orbitals,
                                                 strict=True))
            return Point(others, point.energy - anchor.energy - tangent,
                         list(np.subtract(point.H_uKK, anchor.H_uKK)))

        return remainder

    def __call__(self, orbitals):
        D_u = [block.density_matrix() for block in orbitals]
        n_u = [D.diagonal().real for D in D_u]
        n, g = sum(n_u), self.coupling
        energy = (sum(np.vdot(D, self.h).real for D in D_u) + 0.5 * g * n @ n
                  - 0.2 * g * sum((n_s**3).sum() for n_s in n_u))
        point = Point(orbitals, energy,
                      [self.h + g * np.diag(n - 0.6 * n_s**2) for n_s in n_u])
        for block in orbitals if self.sic else ():
            rho_nK = (abs(block.C_Kn)**2 * block.f_n).T
            point.energy -= 0.5 * self.sic * (rho_nK**2).sum()
            point.V_unKK.append({i: -self.sic * np.diag(rho_nK[i])
                                 for i in block.occupied})
        return point


class ToyObjective:
    sites = widening = None

    def __init__(self, toy, most=300):
        self.toy, self.tolerance = toy, 1e-14
        self.unitary_invariant = not toy.sic
        self.count, self.notes = 0, []
        self.most = most

    def __call__(self, orbitals):
        assert self.count < self.most
        self.count += 1
        return self.toy(orbitals)

    def converged(self, point):
        return point.residual < self.tolerance

    def note(self, text):
        self.notes.append(text)


def with_sic(system, scale):
    from gpaw_domom.states.request import Request
    return system.with_terms(Request.checked(sic=scale).terms)
