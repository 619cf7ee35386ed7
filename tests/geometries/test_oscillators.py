"""Bands of toy oscillators, against closed forms."""
import numpy as np
import pytest
from ase import units
from scipy.special import ive
from scipy.stats import norm, ortho_group

from gpaw_domom.geometries.krylov import Displacement, EffectiveModes
from gpaw_domom.geometries.oscillators import HBAR, Broadening, Curve, Oscillators


def lines_of(energy, S, temperature):
    """Huang and Rhys's weights for one mode, by the number of quanta."""
    p_p = np.arange(-25, 26)
    n = 1 / np.expm1(energy / (units.kB * max(temperature, 20)))
    x = 2 * S * np.sqrt(n * (n + 1))
    return p_p, ive(p_p, x) * np.exp(x - S * (2 * n + 1) + p_p / 2 * np.log1p(1 / n))


@pytest.mark.parametrize('temperature', [0, 300, 900])
def test_one_mode_has_the_lines_of_huang_and_rhys(temperature):
    mode = Oscillators(np.array([0.06]), np.array([1.5]))
    energy_x, band_x = mode.band(Broadening(temperature, 0.008))
    p_p, weight_p = lines_of(0.06, 1.5, temperature)
    assert band_x == pytest.approx(
        norm.pdf(energy_x[:, None], 0.06 * p_p, 0.008) @ weight_p, abs=1e-4)
    if not temperature:
        assert mode.debye_waller(0) == pytest.approx(weight_p[25])


def test_a_slow_solvent_adds_the_variance_of_marcus():
    energy_x, band_x = Oscillators(np.empty(0), np.empty(0)).band(
        Broadening(300, 0.01, solvent=0.2))
    assert np.average(energy_x**2, weights=band_x) == pytest.approx(
        0.01**2 + 2 * 0.2 * units.kB * 300, rel=1e-3)


def closed_form(energy_m, S_m, temperature, line):
    """The generating function of all modes, integrated over the time."""
    energy_x, t_t = np.arange(-0.3, 1.0, 0.001), np.arange(0, 6 / line, 1.0)
    coth_m = 1 / np.tanh(energy_m / (2 * units.kB * max(temperature, 1e-3)))
    angle_tm = np.outer(t_t, energy_m)
    G_t = np.exp((np.cos(angle_tm) - 1) @ (S_m * coth_m) - 1j * np.sin(angle_tm) @ S_m
                 - (line * t_t)**2 / 2)
    G_t[0] /= 2
    return Curve(energy_x, (np.exp(1j * np.outer(energy_x, t_t)) @ G_t).real / np.pi)


@pytest.fixture(scope='module')
def crystal():
    """1,000 modes up to 165 meV, with a Huang-Rhys factor of 3 around 65 meV."""
    rng = np.random.default_rng(0)
    energy_m = 0.165 * rng.uniform(0.003, 1, 1000)**(1 / 3)
    S_m = rng.normal(size=1000)**2 * (norm.pdf(energy_m, 0.065, 0.02) + 0.4)
    S_m *= 3 / S_m.sum()
    return energy_m, S_m, ortho_group.rvs(1000, random_state=1)


def converged(crystal, displacements, tolerance):
    """Each product has 0.3% of noise."""
    energy_m, _, e_xm = crystal
    modes, rng = EffectiveModes(displacements, tolerance), np.random.default_rng(2)
    while v_jx := modes.directions():
        Hv_jx = v_jx @ e_xm * (energy_m / HBAR)**2 @ e_xm.T
        modes.learn(v_jx, Hv_jx + 0.003 * Hv_jx.std() * rng.normal(size=Hv_jx.shape))
    return modes


@pytest.mark.parametrize('temperature', [0, 300])
@pytest.mark.parametrize('is_force', [False, True])
def test_a_few_products_give_the_band_of_1000_modes(crystal, temperature, is_force):
    energy_m, S_m, e_xm = crystal
    Q_m = HBAR * np.sqrt(2 * S_m / energy_m)
    one = Displacement(e_xm @ (Q_m * (energy_m / HBAR)**(2 * is_force)), is_force,
                       Broadening(temperature, 0.006))
    modes = converged(crystal, [one], 0.01)
    exact = closed_form(energy_m, S_m, temperature, 0.006).shifted(
        -is_force * S_m @ energy_m)
    assert modes.products <= 25 and modes.change(0) < 0.01
    assert modes.oscillators(0).S_m.sum() == pytest.approx(3, rel=0.02)
    assert one.band(modes.oscillators(0)).misplaced(exact) < 0.03


def test_bands_share_their_products_and_end_with_their_modes(crystal):
    """Two forces lie in the same four modes, as a symmetry would have it."""
    energy_m, _, e_xm = crystal
    rng, some = np.random.default_rng(3), np.argsort(energy_m)[[100, 300, 600, 900]]
    both = [Displacement(e_xm[:, some] @ rng.uniform(0.3, 0.6, 4), True,
                         Broadening(298, 0.025)) for _ in range(2)]
    modes = converged(crystal, both, 0.001)
    assert modes.products <= 8
    for k, one in enumerate(both):
        exact = Oscillators.displaced(*one.along(energy_m, e_xm))
        assert one.band(modes.oscillators(k)).misplaced(one.band(exact)) < 0.02
