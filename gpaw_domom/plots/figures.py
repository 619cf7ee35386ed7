"""The package's plots.  They need no display."""
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Protocol, TypedDict

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.files import SIGNATURE, replacing

_HEADROOM = 3.0  # eV above the first evaluation that a plot shows


class Step(Protocol):
    """What a plot needs of one evaluation."""

    @property
    def energy(self) -> float: ...

    @property
    def residual(self) -> float: ...


class CurvePoint(TypedDict):
    """What a plot needs of a scan's row."""

    coordinate: float
    state: str
    status: str
    energy: float | None


def check_plot_name(filename: str | Path) -> None:
    """Raise unless its ending names a format that can be drawn."""
    if Path(filename).suffix.lower() not in ('.png', '.pdf', '.svg'):
        raise InputError(f'Cannot draw {filename}. End its name in .png, .pdf '
                         'or .svg.')


def save(figure: Figure, filename: str | Path) -> None:
    """Whole or not at all, and with the version."""
    check_plot_name(filename)
    with replacing(filename) as draft:
        figure.savefig(draft, dpi=130,
                       metadata={'Creator': SIGNATURE})


def plot_convergence(histories: Mapping[str, Sequence[Step]],
                     filename: str | Path, zero: float = 0.0) -> None:
    """Energies are drawn above zero, the ground state's, if that is given."""
    figure = Figure(figsize=(6.4, 5.6), layout='constrained')
    top, bottom = figure.subplots(2, sharex=True)
    for (label, history), marker in zip(histories.items(), cycle('os^x+.')):
        count = np.arange(1, len(history) + 1)
        top.plot(count, [step.energy - zero for step in history], f'{marker}-',
                 label=label, markersize=4, linewidth=1)
        bottom.semilogy(count, [step.residual for step in history], f'{marker}-',
                        markersize=4, linewidth=1)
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


def plot_curves(rows: Sequence[CurvePoint], label: str,
                filename: str | Path) -> None:
    """Of a scan, with its lost and failed points marked."""
    figure = Figure(figsize=(6.4, 4.4), layout='constrained')
    axes = figure.subplots()
    zero = min((row['energy'] for row in rows if row['energy'] is not None),
               default=0.0)
    for name in dict.fromkeys(row['state'] for row in rows):
        own = [row for row in rows if row['state'] == name]
        axes.plot([row['coordinate'] for row in own],
                  [(row['energy'] or 0.0) - zero if row['status'] == 'ok' else np.nan
                   for row in own], 'o-', markersize=4, label=name)
    lost = [row for row in rows if row['status'] == 'character lost']
    if lost:
        axes.plot([row['coordinate'] for row in lost],
                  [(row['energy'] or 0.0) - zero for row in lost], 'kx',
                  label='character lost')
    for i, x in enumerate({row['coordinate'] for row in rows
                           if row['status'] == 'failed'}):
        axes.axvline(x, color='grey', linestyle=':', label=None if i else 'failed')
    axes.set_xlabel(label)
    axes.set_ylabel('Energy above the lowest point (eV)')
    axes.legend()
    save(figure, filename)


def plot_way(length_t: Array, energies: Mapping[str, Sequence[float]],
             filename: str | Path) -> None:
    """Of two states, at each point of the way to their crossing."""
    figure = Figure(figsize=(6.4, 4.4), layout='constrained')
    axes = figure.subplots()
    for name, energy_t in energies.items():
        axes.plot(length_t, energy_t, 'o-', markersize=4, label=name)
    axes.plot(length_t[-1], energy_t[-1], 'kx', markersize=10, label='crossing')
    axes.set(xlabel='Way of the atoms, from the given structure (Å)',
             ylabel="Energy above the ground state's minimum (eV)")
    axes.legend()
    save(figure, filename)
