"""The paper's baseline: diagonalization, Pulay mixing and MOM.

It runs on this package's evaluation of the density and the Hamiltonian,
with GPAW's own mixer, so that only the method differs from DO-MOM.  An
iteration is one potential and one diagonalization.  Its residual is that
of the orbitals in the next Hamiltonian, the one of the mixed density.
"""
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from ase.units import Ha
from common import promoted
from gpaw.dft import Mixer

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.optimize.overlap import maximum_overlap
from gpaw_domom.orbitals import Block, Orbitals, Point, unpair

MIXER = {'name': 'pulay', 'nmaxold': 3, 'beta': 0.15, 'weight': 1.0}


class Outcome(NamedTuple):
    point: Point | None  # None if it did not converge
    iterations: int


def initial_guess(ground_calc: Any, excitation: str,
                  spin: str = 'mixed') -> Orbitals:
    ground = ground_calc.solution.ground.get()
    f_sn = promoted(ground.f_sn, excitation, spin)
    return [b.new(f_n=f_sn[b.spins[0]]) for b in unpair(ground.orbitals)]


def _smeared(block: Block, eps_n: Array, guess: Block, width: float) -> Block:
    """Spread a channel's hole and electron by Gaussians."""
    count = len(guess.occupied)
    if guess.f_n[:count].all():
        return block
    weight_nn = abs(dagger(guess.C_Kn) @ block.C_Kn)**2
    f_n = 1.0 * (np.arange(len(eps_n)) < count)
    for n, part, sign in [(np.argmin(guess.f_n), slice(count), -1),
                          (guess.occupied[-1], slice(count, None), 1)]:
        centre = eps_n[part][np.argmax(weight_nn[n, part])]
        share_n = np.exp(-(eps_n[part] - centre)**2 / (2 * width**2))
        share_n[share_n < 1e-10] = 0.0
        f_n[part] += sign * share_n / share_n.sum()
    return block.new(f_n=f_n)


def scf_mom(system: Any, guess: Orbitals, tolerance: float, maxiter: int,
            smear_un: Sequence[Array] | None = None) -> Outcome:
    """With the orbital energies of the guess, hole and electron are smeared."""
    builder, kohn_sham = system.builder, system.kohn_sham
    mixer = Mixer.from_param(MIXER).build(
        desc=builder.grid, atomdist=builder.atomdist, setups=builder.setups,
        relpos_ac=builder.relpos_ac, world=system.geometry.comm, ncomponents=2,
        xp=np)
    mixer.reset()
    orbitals, eps_un = guess, smear_un
    for iteration in range(1, maxiter + 1):
        if smear_un is not None:
            width = (0.01 + 0.02 * (iteration // 40)) / Ha
            orbitals = [_smeared(*parts, width) for parts
                        in zip(orbitals, eps_un, guess, strict=True)]
        density = kohn_sham.density(orbitals)
        mixer.mix(density)
        _, H_uKK = kohn_sham.respond(density, orbitals)
        if Point(orbitals, np.nan, H_uKK).residual * Ha**2 < tolerance:
            return Outcome(kohn_sham(orbitals), iteration)
        eps_un, C_uKn = zip(*map(np.linalg.eigh, H_uKK), strict=True)
        orbitals = maximum_overlap(
            [b.new(C_Kn=C_Kn) for b, C_Kn in zip(guess, C_uKn, strict=True)],
            guess)[0]
    return Outcome(None, maxiter)
