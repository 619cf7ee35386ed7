"""Which Atoms a calculator's state belongs to, when several share it."""
import weakref

from ase import Atoms


def _key(atoms: Atoms) -> int:
    return hash((atoms.numbers.tobytes(), atoms.positions.tobytes(),
                 atoms.cell.array.tobytes()))


class Attachment:
    """They are the ones that were last computed.

    Others take their place by being attached only if that asks for something new:
    a geometry that the calculator has not been at, while the last ones stand still.
    So a copy of the start cannot cost a relaxed geometry.
    """

    def __init__(self) -> None:
        self._computed: weakref.ref[Atoms] | None = None
        self._attached: list[weakref.ref[Atoms]] = []  # since then
        self._visited: set[int] = set()

    def attach(self, atoms: Atoms) -> None:
        self._attached = [*(ref for ref in self._attached if ref() is not None),
                          weakref.ref(atoms)]

    def computed(self, atoms: Atoms, calc: object) -> None:
        self._visited.add(_key(atoms))
        if atoms.calc is calc:
            self._computed, self._attached = weakref.ref(atoms), []

    def present(self, calc: object, current: Atoms | None) -> Atoms | None:
        """None if they are the shown ones, the calculator's own copy."""
        def living(ref: weakref.ref[Atoms] | None) -> Atoms | None:
            atoms = None if ref is None else ref()
            return atoms if atoms is not None and atoms.calc is calc else None

        last = living(self._computed)
        if last is not None and current is not None and _key(last) != _key(current):
            return last
        others = [atoms for atoms in map(living, self._attached[::-1])
                  if atoms is not None]
        return next((atoms for atoms in others if _key(atoms) not in self._visited),
                    others[0] if last is None and others else last)
