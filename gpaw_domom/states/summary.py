"""What a user reads of a converged state."""
from dataclasses import dataclass, field, fields
from typing import NamedTuple, Protocol

from ase.units import Ha

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.canonical import canonical
from gpaw_domom.optimize.overlap import determinant_overlap, spin_squared
from gpaw_domom.orbitals import per_spin, unpair
from gpaw_domom.states.convergence import Iteration
from gpaw_domom.states.diagnostics import check_above
from gpaw_domom.states.solution import GroundState, Solution


class LabelSource(Protocol):
    """Knows a state's symmetry and kind, or finds them when asked."""

    @property
    def symmetry(self) -> str | None: ...

    @property
    def kind(self) -> str | None: ...


class _KnownLabels(NamedTuple):
    """Those of a state that has left its calculator."""

    symmetry: str | None
    kind: str | None


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """A state at one geometry; energies are in eV.

    For a singlet, energy and s2 are purified, the counts, seconds and history
    cover both determinants, residual, overlap and character are the worse
    of the two, and the orbitals are the mixed determinant's.
    """

    energy: float
    evaluations: int
    model_calls: int
    seconds: float
    residual: float
    overlap: float
    character: float
    s2: float
    history: list[Iteration] = field(repr=False)
    #: Of the occupied orbitals, per spin (at the first k-point).
    orbital_energies: list[Array] = field(repr=False)
    #: Of the occupied optimal orbitals, per spin; zero without sic.
    sic_corrections: list[Array] = field(repr=False)
    #: The orbital pair, as DOMOM takes it.
    excitation: str | None
    #: Or the excitation energy itself.
    _ground: GroundState | float = field(repr=False)
    _labels: LabelSource = field(repr=False)

    def __repr__(self) -> str:
        known = isinstance(self._ground, float) or self._ground.known is not None
        names = ['excitation', *['excitation_energy'] * known,
                 *(one.name for one in fields(self) if one.repr)]
        shown = ', '.join(f'{name}={getattr(self, name)!r}' for name in names)
        return f'State({shown})'

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the numbers, and none of the calculation."""
        return {**{one.name: getattr(self, one.name) for one in fields(self)},
                '_ground': self.excitation_energy,
                '_labels': _KnownLabels(self.symmetry, self.kind)}

    def __setstate__(self, stored: dict[str, object]) -> None:
        """The first release pickled ground states, with fewer fields."""
        vars(self).update({'model_calls': 0, 'seconds': 0.0, 'excitation': None,
                           '_labels': _KnownLabels(None, None), **stored,
                           '_ground': stored['_ground'] or 0.0})

    @property
    def symmetry(self) -> str | None:
        """Mulliken's symbol, or None if there is no clear one."""
        return self._labels.symmetry

    @property
    def kind(self) -> str | None:
        """As 'n->pi*', or None if it is unclear."""
        return self._labels.kind

    @property
    def excitation_energy(self) -> float:
        """Above the ground state at this same geometry.

        After a move of the atoms, the first look computes that.
        """
        if isinstance(self._ground, float):
            return self._ground
        new = self._ground.known is None
        energy = float(self.energy - self._ground.get().point.energy * Ha)
        if new:
            check_above('that was followed here', energy, self._ground.rules)
        return energy


def describe(solution: Solution, labels: LabelSource) -> State:
    """What ``calc.state`` gives."""
    parts = solution.determinants
    history = [step for part in parts for step in part.history]
    blocks, eps_un = canonical(solution.point.with_level_shifts())
    eps_un = per_spin(blocks, eps_un)
    blocks, point = unpair(blocks), solution.point.unpaired()
    corrections_un = point.corrections_un or [0 * b.f_n for b in blocks]
    return State(
        solution.energy * Ha, len(history),
        sum(part.cost.model_calls for part in parts),
        sum(part.cost.seconds for part in parts),
        max(part.point.residual for part in parts) * Ha**2,
        min(determinant_overlap(p.guess, p.point.orbitals) for p in parts),
        min(p.character for p in parts),
        solution.combined(lambda point: spin_squared(point.orbitals)), history,
        [eps_un[s][blocks[s].occupied] * Ha for s in (0, 1)],
        [corrections_un[s][point.orbitals[s].occupied] * Ha for s in (0, 1)],
        solution.request.excitation,
        solution.ground if solution.request.excited else 0.0, labels)
