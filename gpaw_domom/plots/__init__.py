"""Plots of spectra and curves, and pictures of orbitals."""
from importlib import import_module
from pathlib import Path

from gpaw_domom.files import check_writable


def draw(rank: int, name: str, filename: str | Path, *data: object,
         **options: object) -> None:
    """On the first rank, by a function such as 'figures.plot_curves'.  Matplotlib is
    slow to import, and so waits until here."""
    module, function = name.split('.')
    import_module(f'{__name__}.figures').check_plot_name(filename)
    check_writable(filename)
    if rank == 0:
        getattr(import_module(f'{__name__}.{module}'), function)(
            *data, filename=filename, **options)
