"""Plots of absorption and emission."""
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpaw_domom.arrays import Array
from gpaw_domom.plots.figures import save

_NM = 1239.842  # times eV
_WIDTH = 0.4  # eV, at half height: that of a band in solution
_LETTERS_ACROSS = 50  # of a small font, in the width of a plot
_MOLAR = 28712.0  # eV L/(mol cm): the area of a band of strength 1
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
    wavelengths = np.unique([float(f'{_NM / energy:.2g}') for energy
                             in np.linspace(max(low, 0.1 * high), high, 7)])
    wavelengths = wavelengths[(low < _NM / wavelengths) & (high > _NM / wavelengths)]
    top = axes.secondary_xaxis('top')
    top.set_xticks(_NM / wavelengths, [f'{nm:.0f}' for nm in wavelengths])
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


def _spectrum(axes: Axes, lines: Sequence[Line]) -> None:
    names, energy_i, f_i = map(np.array, zip(*lines, strict=True))
    low, high = max(energy_i.min() - 2 * _WIDTH, 0.0), energy_i.max() + 2 * _WIDTH
    energy_x = np.linspace(low, high, 500)
    molar_x = _MOLAR * bands(energy_x, energy_i, f_i, _WIDTH)
    peak = _MOLAR * bands(np.zeros(1), np.zeros(1), np.ones(1), _WIDTH)[0]
    top = 1.3 * max(molar_x.max(), 1e-3 * peak)
    axes.fill_between(energy_x, molar_x, color='C0', alpha=0.15, linewidth=0)
    axes.plot(energy_x, molar_x, 'C0')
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
                mixed: Sequence[Line] | None = None) -> None:
    """The absorption spectrum, if there are strengths, beside a level diagram.  Lines
    that spin-orbit coupling has mixed take the place of the states' own."""
    allowed = mixed or [
        (state['name'], state['excitation_energy'], state['oscillator_strength'])
        for state in states
        if state['oscillator_strength'] is not None and state['spin'] != 'triplet']
    figure = Figure(figsize=(10 if allowed else 5, 4.4), layout='constrained')
    figure.suptitle(title, fontsize='medium', wrap=True)
    if allowed:
        left, right = figure.subplots(1, 2, width_ratios=(4, 3))
        _spectrum(left, allowed)
        if mixed:
            left.set_title('With spin-orbit coupling', fontsize='medium')
            right.set_title('Without it', fontsize='medium')
    else:
        right = figure.subplots()
    if states:
        _levels(right, states)
    save(figure, filename)


def plot_bands(curves: Mapping[str, tuple[Array, Array]], zero_zero: float, title: str,
               filename: str | Path) -> None:
    """The vibronic bands of absorption and emission, about their 0-0 line."""
    figure = Figure(figsize=(7, 4.4), layout='constrained')
    figure.suptitle(title, fontsize='medium', wrap=True)
    axes = figure.subplots()
    for (name, (energy_x, band_x)), colour in zip(curves.items(), ('C0', 'C3'),
                                                  strict=True):
        axes.plot(energy_x, band_x / band_x.max(), colour, label=name)
        axes.fill_between(energy_x, band_x / band_x.max(), color=colour, alpha=0.15,
                          linewidth=0)
    axes.axvline(zero_zero, color='k', linestyle=':', label=f'0-0, {zero_zero:.2f} eV')
    axes.set(xlabel='Energy (eV)', ylabel='Intensity (highest is 1)', ylim=(0, 1.2))
    axes.legend(ncols=3, loc='upper center')
    add_wavelengths(axes)
    save(figure, filename)
