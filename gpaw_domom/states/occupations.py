"""How many electrons of each spin the ground state starts with."""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, InputError
from gpaw_domom.functionals.system import System


def electrons_by_spin(system: System) -> tuple[float, float]:
    """From the charge and the initial moments."""
    total = float(system.builder.nelectrons)
    if system.settings.paired:
        if total % 2:
            raise InputError(f'spinpol=False conflicts with {total:g} valence '
                             'electrons. Leave spinpol out.')
        return total / 2, total / 2
    magmom_a = system.builder.initial_magmom_av[:, 2]
    moment = round(float(magmom_a.sum()), 6)
    if system.settings.fixed_moment and magmom_a.any():
        if abs(moment) > total:
            raise InputError(f'A fixed moment of {moment:g} needs more than the '
                             f'{total:g} valence electrons. Lower it.')
        minority = (total - abs(moment)) / 2
    else:
        # One channel holds whole electrons.  Of two moments that are as near to the
        # atoms', the lower is taken.
        whole_x = np.arange(np.floor(total) + 1)
        minority_x = np.minimum(whole_x, total - whole_x)
        minority = float(minority_x[np.argmin(
            abs(total - 2 * minority_x - abs(moment) + 0.02))])
    pair = total - minority, minority
    return pair if moment >= 0 else pair[::-1]


def expected_occupations(system: System) -> Array:
    """The ground state's, as it starts."""
    size = min(i.X_MK.shape[1] for i in system.geometry.integrals_k)
    counts = electrons_by_spin(system)
    if max(counts) > size:
        raise InputError(f'The basis has {size} orbitals, too few for '
                         f'{max(counts):g} electrons of one spin. Use ',
                         Advice.LARGER_BASIS, '.')
    return np.array([filled(count, size) for count in counts])


def filled(count: float, size: int) -> Array:
    """The occupations of so many electrons in so many orbitals."""
    return np.clip(count - np.arange(size), 0.0, 1.0)


def has_opposed_moments(system: System) -> bool:
    """Do the initial moments have both signs?"""
    magmom_a = system.builder.initial_magmom_av[:, 2]
    return bool(magmom_a.min() < 0 < magmom_a.max())


def is_paired(system: System) -> bool:
    """Can both spins have the same orbitals?"""
    a, b = electrons_by_spin(system)
    return system.settings.paired or (a == b and not has_opposed_moments(system)
                                      and not system.builder.polarized_core)


def closed_shell(system: System) -> bool:
    """Does the ground state start as one?"""
    a_n, b_n = expected_occupations(system)
    return bool((a_n == b_n).all())
