"""Would the ground state be lower if its spins went apart?"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.canonical import canonical
from gpaw_domom.optimize.overlap import spin_squared
from gpaw_domom.optimize.stability import lowest_mode
from gpaw_domom.orbitals import EV, Block, Orbitals, Point, per_spin, unpair
from gpaw_domom.states.models import corrected_model

# Exchange lowers a triplet rotation by at most 4 eV, in the tight shells of F and
# Ne.  Across a wider gap there is nothing to check.
_SAFE_GAP = 5 * EV
_UNSTABLE = -0.03 * EV  # the curvature's error on the model; it is worth under 1 meV
_RESTRICTED = 1e-3  # <S²> of spins that have the same orbitals but for convergence
_ANGLES = (0.05, 0.15, 0.3, 0.5, 0.8, 1.1)  # up to π/4 in each spin: fully apart


def is_restricted(orbitals: Orbitals) -> bool:
    """Do both spins have the same orbitals, in one block or in two?"""
    return len(orbitals[0].spins) == 2 or (
        np.array_equal(orbitals[0].f_n, orbitals[1].f_n)
        and spin_squared(orbitals) < _RESTRICTED)


def way_down(system: System, point: Point, orbitals: Orbitals,
             eps_un: list[Array]) -> tuple[Orbitals, float] | None:
    """Orbitals that are lower on the model, and by how much; None if it is stable.

    The orbitals that are given are the point's canonical ones, occupied first.
    """
    invariant = system.traits.unitary_invariant
    if not invariant:  # the orbitals' own terms widen the gap, but stiffen no rotation
        orbitals, eps_un = canonical(Point(point.orbitals, point.energy, point.H_uKK))
    if min(eps_n[b.f_n < 1].min(initial=np.inf) - eps_n[b.f_n > 0].max(initial=-np.inf)
           for b, eps_n in zip(orbitals, eps_un, strict=True)) > _SAFE_GAP:
        return None
    start = Point(orbitals, point.energy, point.H_uKK).unpaired()
    restricted = is_restricted(orbitals)
    eps_un = per_spin(orbitals, eps_un)
    if restricted and invariant:  # the very same orbitals, with the same phases
        first_u = [u - u % 2 for u in range(len(eps_un))]
        eps_un = [eps_un[u] for u in first_u]
        start = Point([b.new(C_Kn=start.orbitals[u].C_Kn) for b, u
                       in zip(start.orbitals, first_u, strict=True)],
                      start.energy, [start.H_uKK[u] for u in first_u])
    model = corrected_model(system, start.orbitals)
    model.learn(start)
    if not invariant:  # the optimal orbitals must stay
        start = model.rough()(unpair(point.orbitals))
        eps_un = [F_nn.diagonal().real for F_nn in start.F_unn]
    mode = lowest_mode(model.rough(), start, eps_un,
                       len(orbitals[0].spins) == 2 or (restricted and invariant))
    if mode is None or mode.curvature > _UNSTABLE:
        return None
    sign = _sign(system, mode.moved(start.orbitals, _ANGLES[0]))
    lowest = min((model.rough()(mode.moved(start.orbitals, sign * angle))
                  for angle in _ANGLES), key=lambda trial: trial.energy)
    gain = start.energy - lowest.energy
    return (lowest.orbitals, gain) if gain > 0 else None


def _sign(system: System, orbitals: Orbitals) -> float:
    """Which of two mirror images to take: the one like the initial moments, or else
    the one whose first magnetic atom has spin a."""
    g = system.geometry

    def population(block: Block) -> Array:
        Y_MK = g.integrals_k[block.k].lowdin(block.C_Kn)
        return np.add.reduceat(abs(Y_MK)**2 @ block.f_n, g.basis.start_a[:-1])

    magmom_a = np.sum([(-1)**b.spins[0] * b.weight * population(b)
                       for b in orbitals], 0)
    first = np.argmax(abs(magmom_a) > 0.5 * abs(magmom_a).max())
    like = round(float(magmom_a @ system.builder.initial_magmom_av[:, 2]), 4)
    return -1.0 if (like or magmom_a[first]) < 0 else 1.0
