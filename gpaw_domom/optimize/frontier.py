"""The search for a stationary point, exact in the soft rotations.

The coordinates are x = (P, z): the density matrix of the frontier orbitals, and
the angles of all other pairs.  In these the energy is nearly quadratic,

    E = <G, dP> + g·z + z·Λ z / 2 + dx·W dx / 2,

with Λ the curvatures of Eq. (22), and W the response of the potential, which is
learned from the steps so far as in SR1, Eq. (16).  Each step eliminates z
(elimination.py), finds the stationary point of what is left (landscape.py), and goes
there.  With no frontier orbitals that is the quasi-Newton step of Eq. (15).  What the
atoms' charges add to W is known beforehand, and is taken out of z (screening.py).
"""
import numpy as np

from gpaw_domom.arrays import Array, dagger, times
from gpaw_domom.optimize.canonical import canonical_point
from gpaw_domom.optimize.descent import SHORT
from gpaw_domom.optimize.elimination import Elimination
from gpaw_domom.optimize.landscape import Landscape, flat
from gpaw_domom.optimize.polarizable import ChargeSites, Screening
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.search import Search, Widening
from gpaw_domom.optimize.secant import Secant
from gpaw_domom.optimize.thresholds import SETTINGS
from gpaw_domom.optimize.window import Window
from gpaw_domom.orbitals import Block, Functional, Orbitals, Point


class _Span:
    """Long vectors as their coefficients in a basis that grows with them."""

    def __init__(self, size: int):
        self.Q_jx = np.empty((0, size))
        self.room_jx = np.empty((2 * SETTINGS.memory + 2,
                                 size))  # unused pages are free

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
    """The empty orbitals that the ground state may have filled.  A model can learn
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
    orbitals.  Without a guess, it goes downhill.

    Its vectors hold P, then the z of negative curvature one by one, and then the many
    of positive curvature by their coefficients in the span of the gradients so far.
    """

    U_aa: Array  # the frontier orbitals' rotation since the restart
    path: float  # and the length of the way in z

    def __init__(self, guess: Orbitals | None = None,
                 eps_un: list[Array] | None = None, sites: ChargeSites | None = None,
                 widening: Widening | None = None):
        """Given energies for its first orbitals, it takes them as they are.  Given
        sites, it expects their charges to be screened."""
        self.guess, self.eps_un, self.sites = guess, eps_un, sites
        self.widening, self.goal, self.settled = widening, 0.0, False
        self.reset()

    def reset(self) -> None:
        self.last: Orbitals = []
        self.radius, self.turned = SETTINGS.radius, 0.0

    def settle(self) -> None:
        self.settled, self.turned = True, 0.0

    def aim(self, residual: float) -> None:
        self.goal = residual

    def step(self, functional: Functional, point: Point) -> Point:
        if not self._goes_on_from(point):
            point = self._restart(point)
        gradient = self._gradient(point)
        U_aa, dP_aa, z = self._solve(point, gradient)
        angles = self._angles(z, dP_aa)
        length = self.chart.length(angles)
        share = min(1.0, 1.5 * self.radius / (length or 1.0))
        trial = functional(self.window.rotate(
            self.chart.rotate(point.orbitals, share * angles), U_aa))

        # What the bare curvatures do not explain of the gradient's change is response.
        before_aa, self.U_aa = self.U_aa, self.U_aa @ U_aa
        response = self._gradient(trial) - gradient
        response[-len(z):] -= share * self.sign * z
        taken = np.concatenate([SETTINGS.density_scale * flat(dP_aa), share * z])
        self.pairs.append((taken, response))

        turn = float(np.linalg.norm(dP_aa))
        self.path += share * length
        self.turned += turn / 2**0.5
        moved = share * length + turn
        if self.guess is None and moved > SHORT and trial.energy > point.energy:
            self.U_aa, trial = before_aa, point  # a minimization takes no step uphill
            self.radius = min(self.radius, moved) / 2
        else:
            self.radius = min(2 * self.radius, SETTINGS.radius)
        self.last = trial.orbitals
        return trial

    def _goes_on_from(self, point: Point) -> bool:
        """Is this where the last step ended, and do the coordinates still serve?"""
        reach = SETTINGS.reach * (2 if self.guess is None else 1)
        return (bool(self.last) and self.path < reach
                and len(self.pairs) < SETTINGS.memory
                and all(a.watched == b.watched
                        and (a.C_Kn is b.C_Kn or np.array_equal(a.C_Kn, b.C_Kn))
                        for a, b in zip(self.last, point.orbitals, strict=True)))

    def _restart(self, point: Point) -> Point:
        """Choose the coordinates, and return the point in their orbitals."""
        eps_un, self.eps_un = self.eps_un, None
        if eps_un is None:
            point, eps_un = canonical_point(point)
        wider_uKn = list(map(self.widening, point.orbitals)) if self.widening else []
        self.window = Window(point.orbitals, eps_un, wider_uKn)
        is_spread = self.window.spread(point.orbitals) > SETTINGS.spread
        self.faint = SETTINGS.faint_if_spread if is_spread else SETTINGS.faint
        orbitals = watching(point.orbitals, eps_un, self.window)
        if any(a.watched != b.watched
               for a, b in zip(orbitals, point.orbitals, strict=True)):
            point = Point(orbitals, point.energy, point.H_uKK)
        self.chart = Chart.plain(point, eps_un, wider_uKn=wider_uKn)
        stiff = ~self.chart.spread([
            pairs.pick(self.window.mask(u, point.orbitals[u]))
            for u, pairs in enumerate(self.chart.pairs_u)])
        curvature = self.chart.curvature
        self.falling = stiff & (curvature < 0) & (self.guess is not None)
        self.rising = stiff & ~self.falling
        self.root = np.sqrt(np.maximum(abs(curvature), SETTINGS.softest))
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

    def _gradient(self, point: Point) -> Array:
        """By P in the frame of the restart, and by z √Λ."""
        if self.known is None or self.known[0] is not point:
            g = self.chart.gradient(point) / self.root
            G_aa = self.U_aa @ self.window.hamiltonian(point) @ dagger(self.U_aa)
            if self.screening is not None:
                g, G_aa = self.screening.derivatives(g, G_aa)
            self.known = point, np.concatenate([
                flat(G_aa) / SETTINGS.density_scale, g[self.falling],
                self.span.coefficients(g[self.rising])])
        return self.known[1]

    def _angles(self, z: Array, dP_aa: Array) -> Array:
        """Those of the chart, from the search's own coordinates."""
        scaled, falling = np.zeros(len(self.root)), self.falling.sum()
        scaled[self.falling] = z[:falling]
        scaled[self.rising] = self.span.vector(z[falling:])
        if self.screening is not None:
            scaled = self.screening.step(scaled, dP_aa)
        return scaled / self.root

    def _solve(self, point: Point, gradient: Array) -> tuple[Array, Array, Array]:
        """The frontier orbitals' rotation, its change of P, and the z √Λ that goes
        with it."""
        g_p, g_z = np.split(gradient, [len(gradient) - len(self.sign)])
        used = int(self.falling.sum()) + len(self.span.Q_jx)
        response = Secant(self.pairs[::-1], len(gradient), SETTINGS.independent,
                          self.faint)
        reduced = Elimination(response, g_p, g_z[:used], self.sign[:used],
                              minimize=self.guess is None)
        U_aa = (self._frontier_rotation(point, reduced) if len(g_p)
                else np.eye(0, dtype=self.U_aa.dtype))
        dP_aa = self._density(self.U_aa @ U_aa) - self._density(self.U_aa)
        z = reduced.angles(SETTINGS.density_scale * flat(dP_aa))
        return U_aa, dP_aa, np.pad(z, (0, len(self.sign) - used))

    def _frontier_rotation(self, point: Point, reduced: Elimination) -> Array:
        """Towards a stationary point of the energy that is left."""
        window = self.window

        def as_matrices(x_p: Array) -> Array:
            """Between the present frontier orbitals."""
            A_xaa = np.ascontiguousarray(x_p).view(window.dtype).reshape(
                *x_p.shape[:-1], *self.U_aa.shape)
            return SETTINGS.density_scale * dagger(self.U_aa) @ A_xaa @ self.U_aa

        if self.guess is None:
            uphill = -np.inf
        else:
            uphill = SETTINGS.flat_curvature * (self.turned > SETTINGS.two_periods)
        landscape = Landscape(window.f_a, window.X_xaa, as_matrices(reduced.g_p),
                              as_matrices(reduced.A_jp), reduced.M_jj,
                              self._negligible_slope(point), uphill)
        accepted = 0.0
        if self.settled:
            is_adrift = self.turned >= SETTINGS.radius
            accepted = SETTINGS.arrived if is_adrift else SETTINGS.radius
        U_aa = landscape.stationary(
            window.towards(point.orbitals, self.guess or point.orbitals), accepted)
        radius = self.radius if self.pairs else SETTINGS.first_radius
        return landscape.rotation(capped(window.geodesic(U_aa), radius))

    def _negligible_slope(self, point: Point) -> float:
        """What flat modes may keep: what the goal allows, or what is only noise."""
        electrons = point.electrons
        counted = min(electrons, SETTINGS.few_electrons) if self.settled else electrons
        allowed = SETTINGS.negligible * (2 * np.sqrt(counted * self.goal))
        noise = SETTINGS.leak * (2 * np.sqrt(electrons * point.residual))
        return min(max(allowed, noise), SETTINGS.flat_curvature / 3)
