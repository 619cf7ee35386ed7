"""The search for a stationary point, exact in the soft rotations.

The coordinates are x = (P, z): the density matrix of the frontier orbitals, and
the angles of all other pairs.  In these the energy is nearly quadratic,

    E = <G, dP> + g·z + z·Λ z / 2 + dx·W dx / 2,

with Λ the curvatures of Eq. (22), and W the response of the potential, which is
learned from the steps so far as in SR1, Eq. (16).  Each step eliminates z, finds
the stationary point of what is left (landscape.py), and goes there.  With no
frontier orbitals that is the quasi-Newton step of Eq. (15).  What the atoms' charges
add to W is known beforehand, and is taken out of z (screening.py).
"""
import numpy as np

from gpaw_domom.arrays import Array, dagger, times
from gpaw_domom.optimize.canonical import canonical_point
from gpaw_domom.optimize.descent import SHORT
from gpaw_domom.optimize.landscape import Landscape, flat
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.screening import ChargeSites, Screening
from gpaw_domom.optimize.search import Search
from gpaw_domom.optimize.secant import Secant
from gpaw_domom.optimize.window import Window
from gpaw_domom.orbitals import EV, Block, Functional, Orbitals, Point

_SOFTEST = 2 * EV  # least size of Λ, for the soft pairs that find no room in the window
_MEMORY = 60  # steps; more than a search between two visits of the full functional
_RADIUS = 0.35  # of a step, in rad: the terms that are not quadratic stay under 10%
_PROBE = 0.15  # the first one, which knows no response yet and must not leave the basin
# Rad in z, after which Λ belongs to other orbitals.  A minimization, which cannot go
# astray, keeps it for twice that.
_REACH = 0.8
_SCALE = 0.4  # of P against z √Λ, as for an angle with a gap of 4 eV
_INDEPENDENT = 0.1  # least new share of a step; below it, those 10% would dominate
# In z √Λ a bare curvature is 1.  A whole curvature that is smaller than this is not
# known well enough to divide by.
_FAINT = 0.1
# So is a learned response.  But that of frontier orbitals which are spread over so many
# basis functions is itself faint, and a degenerate shell has no other curvature.
_SPREAD, _WEAK = 15, 0.02
_NEGLIGIBLE = 0.8  # share of the goal's gradient that flat modes may keep
# The goal is per electron, but a flat mode belongs to one pair however many there are.
# So in the end it gets the allowance of so many; that of all hides 0.5 meV in C₆₀.
_FEW = 8
# The share of the whole gradient that leaks into the slope of a flat mode.  A smaller
# slope is noise, and must not lead the search far along a degenerate shell.
_BLUR = 0.1
# A search that has turned the frontier orbitals by more than two periods has found a
# valley too flat to show its curvature.  It then goes uphill along the modes that
# are softer than this, which must end, and not on the ground state.
_PERIODS, _FLAT = np.pi, 0.1 * EV
# A settled search that has gone on for more than a step is adrift.  It looks back to
# the guess again, until a stationary point is as near as this.
_ARRIVED = 0.05


class _Span:
    """Long vectors as their coefficients in a basis that grows with them."""

    def __init__(self, size: int):
        self.Q_jx = np.empty((0, size))
        self.room_jx = np.empty((2 * _MEMORY + 2, size))  # unused pages cost nothing

    def coefficients(self, x: Array) -> Array:
        c_j = np.zeros(len(self.room_jx))
        count, length = len(self.Q_jx), np.linalg.norm(x)
        for _ in range(2):
            share_j = times(self.Q_jx, x[:, None])[:, 0]
            x = x - self.vector(share_j)
            c_j[:count] += share_j
            if (new_length := np.linalg.norm(x)) > 0.1 * length:  # else rounding shows
                break
        if new_length > 1e-8 * length:
            self.room_jx[count], c_j[count] = x / new_length, new_length
            self.Q_jx = self.room_jx[:count + 1]
        return c_j

    def vector(self, c_j: Array) -> Array:
        return times(self.Q_jx.T, c_j[:len(self.Q_jx), None])[:, 0]


def _holes(block: Block, eps_n: Array) -> list[int]:
    """The empty orbitals that the ground state may have filled.  A guide can learn
    from the step between the two states only if they are watched."""
    empty_n = block.f_n == 0
    top = max(eps_n[~empty_n].max(initial=-np.inf), eps_n[empty_n].min(initial=np.inf))
    return np.flatnonzero(empty_n & (eps_n <= top)).tolist()


def watching(orbitals: Orbitals, eps_un: list[Array],
             window: Window | None = None) -> Orbitals:
    """With the empty orbitals marked on which the search needs the Hamiltonian."""
    window = window or Window(orbitals, eps_un)
    return [block.new(watched=(*window.members(u), *_holes(block, eps_un[u])))
            for u, block in enumerate(orbitals)]


class FrontierSearch(Search):
    """For a functional that does not feel rotations among equally occupied
    orbitals.  Without a guess, it goes downhill."""

    U_aa: Array  # the frontier orbitals' rotation since the restart
    path: float  # and the length of the way in z

    def __init__(self, guess: Orbitals | None = None,
                 eps_un: list[Array] | None = None, sites: ChargeSites | None = None):
        """Given energies for its first orbitals, it takes them as they are.  Given
        sites, it expects their charges to be screened."""
        self.guess, self.eps_un, self.sites = guess, eps_un, sites
        self.goal, self.settled = 0.0, False
        self.reset()

    def reset(self) -> None:
        self.last: Orbitals = []
        self.radius, self.turned = _RADIUS, 0.0

    def settle(self) -> None:
        self.settled, self.turned = True, 0.0

    def aim(self, residual: float) -> None:
        self.goal = residual

    def step(self, functional: Functional, point: Point) -> Point:
        if not self._goes_on_from(point):
            point = self._restart(point)
        b = self._derivative(point)
        U_aa, z = self._solve(point, b)
        angles = np.zeros(len(self.root))
        angles[self.falling] = z[:self.falling.sum()]
        angles[self.rising] = self.span.vector(z[self.falling.sum():])
        dP_aa = self._density(self.U_aa @ U_aa) - self._density(self.U_aa)
        if self.screening is not None:
            angles = self.screening.step(angles, dP_aa)
        angles /= self.root
        length = self.chart.length(angles)
        share = min(1.0, 1.5 * self.radius / (length or 1.0))
        trial = functional(self.window.rotate(
            self.chart.rotate(point.orbitals, share * angles), U_aa))

        before_aa, self.U_aa = self.U_aa, self.U_aa @ U_aa
        y = self._derivative(trial) - b
        y[len(y) - len(z):] -= share * self.sign * z
        self.pairs.append((np.concatenate([_SCALE * flat(dP_aa), share * z]), y))
        self.path += share * length
        self.turned += float(np.linalg.norm(dP_aa)) / 2**0.5
        moved = share * length + float(np.linalg.norm(dP_aa))
        if self.guess is None and moved > SHORT and trial.energy > point.energy:
            self.U_aa, trial = before_aa, point
            self.radius = min(self.radius, moved) / 2
        else:
            self.radius = min(2 * self.radius, _RADIUS)
        self.last = trial.orbitals
        return trial

    def _goes_on_from(self, point: Point) -> bool:
        return (bool(self.last) and self.path < _REACH * (1 + (self.guess is None))
                and len(self.pairs) < _MEMORY
                and all(a.watched == b.watched
                        and (a.C_Kn is b.C_Kn or np.array_equal(a.C_Kn, b.C_Kn))
                        for a, b in zip(self.last, point.orbitals, strict=True)))

    def _restart(self, point: Point) -> Point:
        """Choose the coordinates, and return the point in their orbitals."""
        eps_un, self.eps_un = self.eps_un, None
        if eps_un is None:
            point, eps_un = canonical_point(point)
        self.window = Window(point.orbitals, eps_un)
        self.faint = _WEAK if self.window.spread(point.orbitals) > _SPREAD else _FAINT
        orbitals = watching(point.orbitals, eps_un, self.window)
        if any(a.watched != b.watched
               for a, b in zip(orbitals, point.orbitals, strict=True)):
            point = Point(orbitals, point.energy, point.H_uKK)
        self.chart = Chart.plain(point, eps_un)
        stiff = ~self.chart.spread([
            pairs.pick(self.window.mask(u, point.orbitals[u]))
            for u, pairs in enumerate(self.chart.pairs_u)])
        h = self.chart.curvature
        self.falling = stiff & (h < 0) & (self.guess is not None)
        self.rising = stiff & ~self.falling
        self.root = np.sqrt(np.maximum(abs(h), _SOFTEST))
        self.screening = None if self.sites is None else Screening(
            self.sites, point.orbitals, eps_un, self.chart, self.window,
            self.rising / self.root)
        self.span = _Span(int(self.rising.sum()))
        self.sign = np.repeat([-1.0, 1.0], [self.falling.sum(), len(self.span.room_jx)])
        self.U_aa = np.eye(len(self.window.f_a), dtype=self.window.dtype)
        self.pairs: list[tuple[Array, Array]] = []
        self.path = 0.0
        self.known: tuple[Point, Array] | None = None
        return point

    def _density(self, U_aa: Array) -> Array:
        return U_aa * self.window.f_a @ dagger(U_aa)

    def _derivative(self, point: Point) -> Array:
        """By P in the frame of the restart, and by z √Λ."""
        if self.known is None or self.known[0] is not point:
            g = self.chart.gradient(point) / self.root
            G_aa = self.U_aa @ self.window.hamiltonian(point) @ dagger(self.U_aa)
            if self.screening is not None:
                g, G_aa = self.screening.derivatives(g, G_aa)
            self.known = point, np.concatenate([
                flat(G_aa) / _SCALE, g[self.falling],
                self.span.coefficients(g[self.rising])])
        return self.known[1]

    def _solve(self, point: Point, b: Array) -> tuple[Array, Array]:
        """The rotation of the frontier orbitals, and the z √Λ that goes with it."""
        secant = Secant(self.pairs[::-1], len(b), _INDEPENDENT, self.faint)
        start = len(b) - len(self.sign)
        used = int(self.falling.sum()) + len(self.span.Q_jx)
        A_jp, A_jz = secant.A_jx[:, :start], secant.A_jx[:, start:start + used]
        g_z, M_jj = b[start:start + used], secant.M_jj
        h_m, V_zm = np.linalg.eigh(np.diag(self.sign[:used]) + A_jz.T @ M_jj @ A_jz)
        turned_m = np.where((h_m < 0) & (self.guess is not None), -1.0, 1.0)
        inverse_zz = V_zm * (turned_m / np.maximum(abs(h_m), _FAINT)) @ V_zm.T
        coupling_jz = M_jj @ A_jz
        U_aa = np.eye(len(self.U_aa), dtype=self.U_aa.dtype)
        if start:
            U_aa = self._frontier_step(
                point, b[:start] - coupling_jz @ inverse_zz @ g_z @ A_jp, A_jp,
                M_jj - coupling_jz @ inverse_zz @ coupling_jz.T)
            dP_aa = self._density(self.U_aa @ U_aa) - self._density(self.U_aa)
            g_z = g_z + _SCALE * (A_jp @ flat(dP_aa)) @ coupling_jz
        return U_aa, np.pad(-inverse_zz @ g_z, (0, len(self.sign) - used))

    def _frontier_step(self, point: Point, g_p: Array, A_jp: Array,
                       M_jj: Array) -> Array:
        def here(x_p: Array) -> Array:
            A_xaa = np.ascontiguousarray(x_p).view(self.window.dtype).reshape(
                *x_p.shape[:-1], *self.U_aa.shape)
            return _SCALE * dagger(self.U_aa) @ A_xaa @ self.U_aa

        window = self.window
        electrons = min(point.electrons, _FEW) if self.settled else point.electrons
        goal = 2 * np.sqrt(electrons * self.goal)
        now = 2 * np.sqrt(point.electrons * point.residual)
        landscape = Landscape(
            window.f_a, window.X_xaa, here(g_p), here(A_jp), M_jj,
            min(max(_NEGLIGIBLE * goal, _BLUR * now), _FLAT / 3),
            -np.inf if self.guess is None else _FLAT * (self.turned > _PERIODS))
        U_aa = landscape.stationary(
            window.towards(point.orbitals, self.guess or point.orbitals),
            self.settled * (_RADIUS if self.turned < _RADIUS else _ARRIVED))
        return landscape.rotation(capped(
            window.geodesic(U_aa), self.radius if self.pairs else _PROBE))
