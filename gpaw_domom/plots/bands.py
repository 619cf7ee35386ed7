"""Plots of the bands of absorption and emission."""
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpaw_domom.geometries.oscillators import Curve
from gpaw_domom.plots.absorption import MEASURED_STYLES, add_wavelengths, filled
from gpaw_domom.plots.figures import save

_VISIBLE = 0.004  # of a band's height


def visible(curves: Iterable[Curve]) -> tuple[float, float]:
    """The energies that the plot of these bands spans."""
    shown_x = np.concatenate([one.energy_x[one.value_x > _VISIBLE] for one in curves])
    return shown_x.min() - 0.1, shown_x.max() + 0.1


def _bands(axes: Axes, curves: Mapping[str, Curve], zero_zero: float, origin: str,
           measured: Sequence[tuple[str, Curve]]) -> None:
    for (name, curve), colour in zip(curves.items(), ('C0', 'C3'), strict=True):
        filled(axes, curve, colour, name)
    low, high = visible(curves.values())
    for (name, (energy_x, value_x)), style in zip(measured, cycle(MEASURED_STYLES)):
        near_x = (low < energy_x) & (energy_x < high)
        highest = (value_x[near_x] if near_x.any() else value_x).max()
        axes.plot(energy_x, value_x / highest, style, linewidth=1, label=name)
    axes.axvline(zero_zero, color='0.4', linestyle=':',
                 label=f'{origin}, {zero_zero:.2f} eV')
    axes.set(xlabel='Energy (eV)', ylabel='Intensity (highest is 1)', ylim=(0, 1.3),
             xlim=(max(low, 0.0), high))
    axes.legend(ncols=3, loc='upper center', fontsize='small')
    add_wavelengths(axes)


def plot_bands(curves: Mapping[str, Curve], zero_zero: float, title: str,
               measured: Sequence[tuple[str, Curve]], spectral: Curve | None,
               filename: str | Path) -> None:
    """About their 0-0 line, and beside a defect's spectral function."""
    figure = Figure(figsize=(7 if spectral is None else 10, 4.4), layout='constrained')
    figure.suptitle(title, fontsize='medium', wrap=True)
    if spectral is None:
        _bands(figure.subplots(), curves, zero_zero, '0-0', measured)
    else:
        left, right = figure.subplots(1, 2, width_ratios=(2, 1))
        _bands(left, curves, zero_zero, 'zero-phonon line', measured)
        filled(right, Curve(1000 * spectral.energy_x, spectral.value_x / 1000), 'C3')
        right.set(xlabel='Phonon energy ħω (meV)', ylabel='S(ħω) (1/meV)', xlim=0,
                  ylim=0)
    save(figure, filename)
