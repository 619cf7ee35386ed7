"""The plot of core levels: a photoelectron or an absorption spectrum for each
element."""
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpaw_domom.plots.absorption import bands, label_lines
from gpaw_domom.plots.figures import save

_WIDTH = 0.6  # eV, at half height: that of a laboratory's spectrum
_DEGENERATE = 0.03  # eV
_NAMED = 0.02  # a weaker line, against the strongest, gets no name


class Peak(NamedTuple):
    """A line of one set of atoms; its weight counts them all."""

    name: str
    energy: float
    weight: float


def _merged(peaks: Sequence[Peak]) -> list[Peak]:
    """In rising order, with degenerate partners as one line."""
    merged: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: peak.energy):
        if merged and merged[-1].name == peak.name and (
                peak.energy - merged[-1].energy < _DEGENERATE):
            peak = peak._replace(weight=peak.weight + merged.pop().weight)
        merged.append(peak)
    return merged


def _panel(axes: Axes, peaks: Sequence[Peak], thresholds: Sequence[float]) -> None:
    names, energy_i, weight_i = map(np.array, zip(*_merged(peaks), strict=True))
    ends = [*energy_i, *thresholds]
    energy_x = np.linspace(min(ends) - 3 * _WIDTH, max(ends) + 3 * _WIDTH, 600)
    unit = bands(np.zeros(1), np.zeros(1), np.ones(1), _WIDTH)[0]
    curve_x = bands(energy_x, energy_i, weight_i, _WIDTH) / unit
    axes.fill_between(energy_x, curve_x, color='C0', alpha=0.15, linewidth=0)
    axes.plot(energy_x, curve_x, 'C0')
    axes.vlines(energy_i, 0, weight_i, 'k')
    for i, threshold in enumerate(thresholds):
        axes.axvline(threshold, color='C3', linestyle=':',
                     label=None if i else 'ionization threshold')
    if thresholds:
        axes.legend(loc='lower right', bbox_to_anchor=(1, 1), fontsize='small',
                    frameon=False, borderaxespad=0)
    axes.set(xlim=energy_x[[0, -1]], ylim=(0, 1.4 * max(curve_x.max(), 1e-4)))
    named_i = weight_i >= _NAMED * weight_i.max()
    label_lines(axes, names[named_i], energy_i[named_i], weight_i[named_i])


def plot_core_levels(peaks: Mapping[str, Sequence[Peak]],
                     thresholds: Mapping[str, Sequence[float]], quantity: str,
                     title: str, filename: str | Path) -> None:
    """With thresholds it is an absorption spectrum.  Else the energies fall to the
    right, as is usual for photoelectrons."""
    figure = Figure(figsize=(8, 0.8 + 2.6 * len(peaks)), layout='constrained')
    figure.suptitle(title, fontsize='medium', wrap=True)
    for axes, (element, own) in zip(figure.subplots(len(peaks), squeeze=False)[:, 0],
                                    peaks.items(), strict=True):
        _panel(axes, own, thresholds.get(element, []))
        axes.set(xlabel=f'{element} 1s: {quantity} (eV)',
                 ylabel='Oscillator strength' if thresholds else 'Atoms')
        if not thresholds:
            axes.invert_xaxis()
    save(figure, filename)
