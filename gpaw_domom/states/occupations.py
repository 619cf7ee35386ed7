"""How many electrons of each spin the ground state starts with."""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.functionals.system import System


def electrons_by_spin(system: System) -> tuple[float, float]:
    """With the possible moment that is nearest to the atoms' initial one."""
    total = float(system.builder.nelectrons)
    if system.setup.paired:
        if total % 2:
            raise InputError(f'spinpol=False conflicts with {total:g} valence '
                             'electrons. Leave spinpol out.')
        return total / 2, total / 2
    moment = system.builder.initial_magmom_av[:, 2].sum()
    minority = np.floor((total - abs(moment)) / 2 + 0.51)
    minority = float(np.clip(minority, 0, total // 2))
    pair = total - minority, minority
    return pair if moment >= 0 else pair[::-1]


def expected_occupations(system: System) -> Array:
    size = min(i.X_MK.shape[1] for i in system.geometry.integrals_k)
    counts = electrons_by_spin(system)
    if max(counts) > size:
        raise InputError(f'The basis has {size} orbitals, too few for '
                         f'{max(counts):g} electrons of one spin. Use a '
                         "larger basis, such as 'dzp'.")
    return np.array([filled(count, size) for count in counts])


def filled(count: float, size: int) -> Array:
    return np.clip(count - np.arange(size), 0.0, 1.0)


def is_paired(system: System) -> bool:
    a, b = electrons_by_spin(system)
    magmom_a = system.builder.initial_magmom_av[:, 2]
    return a == b and not magmom_a.min() < 0 < magmom_a.max()


def closed_shell(system: System) -> bool:
    a_n, b_n = expected_occupations(system)
    return bool((a_n == b_n).all())
