"""The package's plots.  They need no display."""
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpaw_domom.errors import InputError
from gpaw_domom.io.files import replacing

_HEADROOM = 3.0  # eV above the first evaluation that a plot shows


class Step(Protocol):
    @property
    def energy(self) -> float: ...

    @property
    def residual(self) -> float: ...


def check_plot_name(filename: str | Path) -> None:
    if Path(filename).suffix.lower() not in ('.png', '.pdf', '.svg'):
        raise InputError(f'Cannot draw {filename}. End its name in .png, .pdf '
                         'or .svg.')


def save(figure: Figure, filename: str | Path) -> None:
    check_plot_name(filename)
    with replacing(filename) as draft:
        figure.savefig(draft, dpi=130,
                       metadata={'Creator': 'gpaw-domom format 1'})


def plot_convergence(histories: Mapping[str, Sequence[Step]],
                     filename: str | Path, zero: float = 0.0) -> None:
    """Energies are drawn above zero, the ground state's, if that is given."""
    figure = Figure(figsize=(6.4, 5.6), layout='constrained')
    top, bottom = figure.subplots(2, sharex=True)
    for (label, history), marker in zip(histories.items(), cycle('os^x+.')):
        count = np.arange(1, len(history) + 1)
        style: dict[str, Any] = {'marker': marker, 'markersize': 4, 'linewidth': 1}
        top.plot(count, [step.energy - zero for step in history], label=label, **style)
        bottom.semilogy(count, [step.residual for step in history], **style)
    # A run that diverges must not flatten the others.
    start = max(history[0].energy for history in histories.values()) - zero
    low, high = top.get_ylim()
    if high > start + _HEADROOM:
        top.set_ylim(max(low, top.dataLim.ymin - 0.2), start + _HEADROOM)
    top.set_ylabel('Excitation energy (eV)' if zero else 'Energy (eV)')
    top.ticklabel_format(axis='y', useOffset=False)
    figure.legend(fontsize='small', loc='outside upper center', ncols=3)
    bottom.set_ylabel('Residual (eV² per electron)')
    bottom.set_xlabel('Evaluation (number)')
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    save(figure, filename)


def plot_curves(rows: Sequence[Mapping[str, Any]], label: str,
                filename: str | Path) -> None:
    figure = Figure(figsize=(6.4, 4.4), layout='constrained')
    axes = figure.subplots()
    zero = min((row['energy'] for row in rows if row['energy'] is not None),
               default=0.0)
    for name in dict.fromkeys(row['state'] for row in rows):
        own = [row for row in rows if row['state'] == name]
        axes.plot([row['coordinate'] for row in own],
                  [row['energy'] - zero if row['status'] == 'ok' else np.nan
                   for row in own], 'o-', markersize=4, label=name)
    lost = [row for row in rows if row['status'] == 'character lost']
    if lost:
        axes.plot([row['coordinate'] for row in lost],
                  [row['energy'] - zero for row in lost], 'kx',
                  label='character lost')
    for i, x in enumerate({row['coordinate'] for row in rows
                           if row['status'] == 'failed'}):
        axes.axvline(x, color='grey', linestyle=':', label=None if i else 'failed')
    axes.set_xlabel(label)
    axes.set_ylabel('Energy above the lowest point (eV)')
    axes.legend()
    save(figure, filename)
