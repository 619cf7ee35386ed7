"""The option --pictures, and the checks of all files that are drawn."""
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path

from gpaw_domom.arrays import Array
from gpaw_domom.calculator import PicturedPair, world
from gpaw_domom.cli.job import Job
from gpaw_domom.errors import InputError
from gpaw_domom.files import check_writable


def check_drawings(*filenames: str | None, within: str | None = None) -> None:
    """Raise before the run.  They may lie within a folder that it is yet to make."""
    paths = [Path(name).resolve() for name in filenames if name]
    if len(set(paths)) < len(paths):
        raise InputError(f'--plot and --pictures both name {filenames[0]}. Give two '
                         'files.')
    for name in filter(None, filenames):
        import_module('gpaw_domom.plots.figures').check_plot_name(name)
        folder = Path(name).resolve().parent
        if folder.exists() or within is None or folder != Path(within).resolve():
            check_writable(name)


def draw(filename: str, job: Job, multiplicity: float,
         states: Sequence[tuple[Mapping[str, object], Iterable[PicturedPair]]]) -> None:
    """Each state is a row of its table, with its pairs."""
    from gpaw_domom.plots.absorption import in_greek
    from gpaw_domom.plots.pictures import draw_pairs

    def titled() -> Iterator[tuple[str, Array, Array]]:
        for row, pairs in states:
            strength = row.get('oscillator_strength')
            for hole_R, electron_R, weight in pairs:
                yield ', '.join(filter(None, [
                    f'{row["name"]}: {row["excitation_energy"]:.2f} eV',
                    str(row['symmetry'] or ''), in_greek(str(row['kind'] or '')),
                    f'f = {strength:.3f}' if strength and row['spin'] != 'triplet'
                    else '',
                    f'{weight:.0%} this pair' if weight else ''])), hole_R, electron_R

    if world.rank == 0:
        draw_pairs(job.atoms, titled(), job.heading(multiplicity).strip(), filename)
    else:  # the ranks may share the grid
        for _ in titled():
            pass
