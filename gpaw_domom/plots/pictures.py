"""One sheet with the hole and the electron of each state."""
from collections.abc import Iterable, Mapping
from pathlib import Path

from ase import Atoms
from matplotlib.figure import Figure

from gpaw_domom.arrays import Array
from gpaw_domom.plots.absorption import in_greek
from gpaw_domom.plots.figures import save
from gpaw_domom.plots.rendering import ENCLOSED, Scene

_PANEL = 4.9, 2.0  # inches, for a title and two images
_MOST_ROWS = 100  # a longer sheet gets more columns


def _title(state: Mapping[str, object], weight: float | None) -> str:
    strength = state.get('oscillator_strength')
    return ', '.join(filter(None, [
        f'{state["name"]}: {state["excitation_energy"]:.2f} eV',
        str(state['symmetry'] or ''), in_greek(str(state['kind'] or '')),
        f'f = {strength:.3f}' if strength and state['spin'] != 'triplet' else '',
        f'{weight:.0%} this pair' if weight else '']))


def draw_pairs(atoms: Atoms,
               pairs: Iterable[tuple[Mapping[str, object], float | None, list[Array]]],
               title: str, filename: str | Path) -> None:
    """Each pair has its state's record, its weight in that, and a hole and an electron
    on the grid of the atoms' cell."""
    panels = []
    for state, weight, psi_iR in pairs:
        scene = Scene(atoms, psi_iR)
        panels.append((_title(state, weight), list(map(scene.image, psi_iR))))
    columns = max(min(len(panels), 2), -(-len(panels) // _MOST_ROWS), 1)
    rows = max(-(-len(panels) // columns), 1)
    figure = Figure(figsize=(max(columns * _PANEL[0], 7), rows * _PANEL[1] + 0.7),
                    layout='constrained')
    figure.suptitle(title + '\n', fontsize='medium', wrap=True)
    figure.supxlabel(f"Each surface holds {ENCLOSED:.0%} of its orbital's density. "
                     'Blue and orange are the two phases.' if panels else 'There is no '
                     'excited state.', fontsize='small')
    places = figure.subfigures(rows, columns, squeeze=False, wspace=0.04).T.flat
    for place, (name, images) in zip(places, panels, strict=False):
        place.suptitle(name, fontsize='medium')
        for axes, image, label in zip(place.subplots(1, 2), images,
                                      ('hole', 'electron'), strict=True):
            axes.imshow(image)
            axes.set(xticks=[], yticks=[])
            axes.set_xlabel(label, fontsize='small', labelpad=2)
            axes.spines[:].set_color('0.8')
    save(figure, filename)
