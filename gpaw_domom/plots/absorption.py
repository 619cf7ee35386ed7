"""Plots of absorption and emission."""
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.oscillators import MOLAR, NM, PLAIN, Curve
from gpaw_domom.plots.figures import save

_LETTERS_ACROSS = 50  # of a small font, in the width of a plot
MEASURED_STYLES = ('k--', 'k-.', 'k:')
_ABSOLUTE = 200  # a measured curve that rises higher is a molar absorption
#: A name, an energy and an oscillator strength.
Line = tuple[str, float, float]


class Level(TypedDict):
    """What a plot needs of a state's record."""

    name: str
    spin: str
    symmetry: str | None
    kind: str | None
    excitation_energy: float
    oscillator_strength: float | None


def bands(energy_x: Array, centre_i: Array, area_i: Array, width: float) -> Array:
    """Gaussians of this full width at half height."""
    sigma = width / np.sqrt(8 * np.log(2))
    return np.exp(-0.5 * ((energy_x[:, None] - centre_i) / sigma)**2) @ area_i / (
        sigma * np.sqrt(2 * np.pi))


def add_wavelengths(axes: Axes) -> None:
    """As a second axis above one of energies."""
    low, high = axes.get_xlim()
    wavelengths = np.unique([float(f'{NM / energy:.2g}') for energy
                             in np.linspace(max(low, 0.1 * high), high, 7)])
    wavelengths = wavelengths[(low < NM / wavelengths) & (high > NM / wavelengths)]
    top = axes.secondary_xaxis('top')
    top.set_xticks(NM / wavelengths, [f'{nm:.0f}' for nm in wavelengths])
    top.set_xlabel('Wavelength (nm)')


def _apart(x_i: Array, least: float) -> Array:
    """Rising places, moved until they are so far apart."""
    x_i = x_i.astype(float)
    for _ in range(20 * len(x_i)**2):
        push_i = np.maximum(least - np.diff(x_i), 0) / 2
        if push_i.max(initial=0.0) < 0.01 * least:
            break
        x_i += np.append(0, push_i) - np.append(push_i, 0)
    return x_i


def label_lines(axes: Axes, names: Array, energy_i: Array, height_i: Array) -> None:
    """Write the names of rising lines along the top of axes whose limits are set."""
    span, top = np.ptp(axes.get_xlim()), axes.get_ylim()[1]
    room = max(_LETTERS_ACROSS / (max(map(len, names)) + 1), len(names) + 2)
    for name, x, y, place in zip(names, energy_i, height_i,
                                 _apart(energy_i, span / room),
                                 strict=True):
        axes.annotate(name, (x, y), (place, 0.97 * top), ha='center', va='top',
                      fontsize='small',
                      arrowprops={'arrowstyle': '-', 'color': '0.75', 'linewidth': 0.5})


def in_greek(kind: str | None) -> str:
    """A kind of excitation, as a plot shows it."""
    return (kind or '').replace('->', '→').replace('pi', 'π').replace(
        'sigma', 'σ').replace('Rydberg', 'Ry')


def _label(state: Level) -> str:
    return ' '.join(filter(None, [state['name'], state['symmetry'],
                                  in_greek(state['kind'])]))


def filled(axes: Axes, curve: Curve, colour: str, label: str | None = None) -> None:
    """Draw a computed curve."""
    axes.fill_between(*curve, color=colour, alpha=0.15, linewidth=0)
    axes.plot(*curve, colour, label=label)


def _measured(axes: Axes, measured: Sequence[tuple[str, Curve]], ours: Curve) -> float:
    """Draw them, and give their height.  One in other units gets ours where both
    are."""
    height = 0.0
    for (name, (energy_x, value_x)), style in zip(measured, cycle(MEASURED_STYLES)):
        near_x = (ours.energy_x[0] < energy_x) & (energy_x < ours.energy_x[-1])
        if (highest := value_x[near_x].max(initial=0.0)) > 0:
            is_molar = value_x.max() > _ABSOLUTE
            scale = 1.0 if is_molar else ours.at(energy_x[near_x]).max() / highest
            axes.plot(energy_x, scale * value_x, style, linewidth=1,
                      label=name if is_molar else f'{name}, scaled')
            height = max(height, scale * highest)
    if height:
        axes.legend(loc='upper center', bbox_to_anchor=(0.5, -0.13), ncols=2,
                    fontsize='small', frameon=False)
    return height


def _spectrum(axes: Axes, lines: Sequence[Line], band: Curve | None,
              measured: Sequence[tuple[str, Curve]]) -> None:
    names, energy_i, f_i = map(np.array, zip(*lines, strict=True))
    low, high = max(energy_i.min() - 5 * PLAIN, 0.0), energy_i.max() + 5 * PLAIN
    # A far stronger band above the measured range would flatten the comparison.
    end = max((one.energy_x[-1] for _, one in measured), default=high)
    if energy_i.min() < end:
        high = min(high, end)
    energy_x, shape = np.linspace(low, high, 2000), Curve.gaussian(0.0, PLAIN)
    peak = MOLAR * shape.value_x.max()
    curve = Curve(energy_x, band.at(energy_x) if band
                  else MOLAR * shape.at(energy_x[:, None] - energy_i) @ f_i)
    filled(axes, curve, 'C0', 'computed')
    names, energy_i, f_i = (x_i[energy_i <= high] for x_i in (names, energy_i, f_i))
    top = 1.3 * max(curve.value_x.max(), peak * f_i.max(initial=1e-3),
                    _measured(axes, measured, curve))
    axes.vlines(energy_i, 0, peak * f_i, 'k')
    axes.plot(energy_i, peak * f_i, 'ko', markersize=3, clip_on=False)
    axes.set(xlim=(low, high), ylim=(0, top), xlabel='Energy (eV)',
             ylabel='Molar absorption (L mol⁻¹ cm⁻¹)')
    # Of several lines with one name, the strongest has it.
    named = sorted({names[i]: i for i in np.argsort(f_i)}.values())
    label_lines(axes, names[named], energy_i[named], peak * f_i[named])
    axes.secondary_yaxis('right',
                         (lambda y: np.divide(y, peak), lambda f: np.multiply(f, peak))
                         ).set_ylabel('Oscillator strength')
    add_wavelengths(axes)


def _levels(axes: Axes, states: Sequence[Level]) -> None:
    letters = list(dict.fromkeys(state['name'][0] for state in states))
    energies = [state['excitation_energy'] for state in states]
    span = max(np.ptp(energies), 1.0)
    for x, letter in enumerate(letters):
        own = [state for state in states if state['name'][0] == letter]
        energy_i = np.array([state['excitation_energy'] for state in own])
        place_i = _apart(energy_i, span / max(16, len(own)))
        axes.hlines(energy_i, x, x + 0.25, 'C0' if x == 0 else 'C3')
        for state, energy, place in zip(own, energy_i, place_i, strict=True):
            axes.plot([x + 0.26, x + 0.33], [energy, place], color='0.75',
                      linewidth=0.5)
            axes.text(x + 0.34, place, _label(state), va='center', fontsize='small')
    names = {'S': 'singlets', 'D': 'doublets', 'T': 'triplets', 'Q': 'quartets'}
    axes.set_xticks(np.arange(len(letters)) + 0.125,
                    [names.get(c, '') for c in letters])
    axes.set(xlim=(-0.08, len(letters)), ylabel='Energy above the ground state (eV)')


def plot_states(states: Sequence[Level], title: str, filename: str | Path,
                mixed: Sequence[Line] | None = None, band: Curve | None = None,
                measured: Sequence[tuple[str, Curve]] = ()) -> None:
    """The absorption spectrum, if there are strengths, beside a level diagram.  Lines
    that spin-orbit coupling has mixed take the place of the states' own, and a band
    that of their plain Gaussians."""
    allowed = mixed or [
        (state['name'], state['excitation_energy'], state['oscillator_strength'])
        for state in states
        if state['oscillator_strength'] is not None
        and state['spin'] not in ('triplet', 'quartet')]
    figure = Figure(figsize=(10 if allowed else 5, 4.4), layout='constrained')
    figure.suptitle(title, fontsize='medium', wrap=True)
    if allowed:
        left, right = figure.subplots(1, 2, width_ratios=(4, 3))
        _spectrum(left, allowed, band, measured)
        if mixed:
            left.set_title('With spin-orbit coupling', fontsize='medium')
            right.set_title('Without it', fontsize='medium')
    else:
        right = figure.subplots()
    if states:
        _levels(right, states)
    save(figure, filename)
