"""The ground state's response among some chosen pairs P, screened by all others Q.

    Y = (Δ_Q + K_QQ)⁻¹ K_QP,    K' = K_PP - K_PQ Y,    r' = r_P - r_Q Y

Δ and K are those of Casida's equation, in analysis/response.py.  K lacks the share of
the local kernel that exact exchange replaces.  The columns of Y are sought in one space
of vectors, which serves both spins and grows with P.  A pair with a radical's open
orbital moves half as much, so it has the root of a half in each K and r.
"""
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from gpaw_domom.analysis import operators
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.final import EXACT_SHARE
from gpaw_domom.functionals.solvent import SurfaceReaction
from gpaw_domom.orbitals import Block, Point
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states.convergence import ConvergenceError


class Screened(NamedTuple):
    """The response of one spin."""

    K_pp: Array
    r_vp: Array
    Y_px: Array
    solvent_pp: Array  # the part of K' that a solvent's fast polarization gives


class ScreenedResponse:
    """Its index s is 0 for singlets and 1 for triplets."""

    def __init__(self, space: PairSpace):
        self.space, built = space, space.system.workspace
        # The rough model puts a state of a small molecule up to 0.035 eV off, and one
        # of 4CzIPN 0.013 eV.
        base = (built.rough_model if len(space.C_Kn) > SETTINGS.many_functions
                else built.model)
        # The walls would screen the coupling between distant chromophores.
        self.model = base.with_local_kernel(1 - EXACT_SHARE,
                                            open_space=space.local is not None)
        self.filled = [Block(space.C_Ki, space.f_n[:space.occupied], (s,))
                       for s in (0, 1)]
        self._root_x = np.sqrt(space.weight_x)
        with_terms = space.system.response_model(self.model)
        self.remainder = with_terms.about(self.filled)
        self._solvent = next((one for one in with_terms.reactions
                              if isinstance(one, SurfaceReaction)), None)
        self.r_vx = np.array([space.elements(r_KK)
                              for r_KK in operators.position(space.system)])
        size = len(space.gap_x)
        self.x_p = np.empty(0, int)
        self.K_spx = np.empty((2, 0, size), np.float32)
        self.v_jx, self.Kv_sjx = np.empty((0, size), np.float32), self.K_spx
        # The solvent's surface potential and charges, for each pair and each vector.
        self._surface_pyq = self._surface_jyq = np.empty((0, *self._on_surface().shape))
        self.screened_s: list[Screened] = []
        self.attraction_pp = np.empty((0, 0))  # (ij|ab)
        self._hole_potentials: dict[tuple[int, int], tuple[Array, Array]] = {}

    def _turned(self, v_x: Array) -> tuple[Point, float]:
        """The change of the potential if one spin turns by a small multiple of v, and
        that multiple."""
        space, (first, second) = self.space, self.filled
        scale = float(SETTINGS.step / np.linalg.norm(v_x))
        v_ai = (self._root_x * v_x).reshape(-1, space.occupied) / first.f_n
        C_Ki = space.C_Ki + scale * space.C_Ka @ v_ai
        return self.remainder([first.new(C_Kn=C_Ki), second]), scale

    def _on_surface(self) -> Array:
        return self._solvent.last_yj if self._solvent else np.empty((2, 0))

    def _products(self, v_jx: Array) -> tuple[Array, Array]:
        """K v, and what v does on a solvent's surface.  The answers of the two spins
        give both kernels."""
        Kv_sjx, surface_jyq = np.empty((2, *v_jx.shape), np.float32), []
        for j, v_x in enumerate(v_jx):
            point, scale = self._turned(v_x)
            same_x, other_x = ((self.space.C_Ka.T @ HC_Ki).ravel() * self._root_x
                               / scale
                               for HC_Ki in point.HC_uKn)
            Kv_sjx[:, j] = same_x + other_x, same_x - other_x
            surface_jyq.append(self._on_surface() / scale)
        return Kv_sjx, np.array(surface_jyq)

    def choose(self, x_q: Array) -> None:
        """Take these pairs from Q into P."""
        unit_qx = np.zeros((len(x_q), len(self.space.gap_x)), np.float32)
        unit_qx[range(len(x_q)), x_q] = 1
        K_sqx, of_new_pairs = self._products(unit_qx)
        self.Kv_sjx = self.Kv_sjx - self.v_jx[:, x_q] @ K_sqx
        self._surface_jyq = self._surface_jyq - np.tensordot(self.v_jx[:, x_q],
                                                             of_new_pairs, 1)
        self._surface_pyq = np.concatenate([self._surface_pyq, of_new_pairs])
        self.v_jx[:, x_q] = 0
        self.x_p = np.concatenate([self.x_p, x_q])
        self.K_spx = np.concatenate([self.K_spx, K_sqx], axis=1)
        self.attraction_pp = self._attraction()
        for _ in range(SETTINGS.most_rounds):
            solved = [self._solved(s) for s in (0, 1)]
            self.screened_s = [screened for screened, _ in solved]
            new_jx = self._new_directions(
                np.vstack([error_px for _, error_px in solved]))
            if not len(new_jx):
                self.model.release_memory()
                return
            self.v_jx = np.vstack([self.v_jx, new_jx])
            Kv_sjx, surface_jyq = self._products(new_jx)
            self.Kv_sjx = np.concatenate([self.Kv_sjx, Kv_sjx], axis=1)
            self._surface_jyq = np.concatenate([self._surface_jyq, surface_jyq])
        raise ConvergenceError('The screening of the pairs did not converge. The '
                               'ground state may be unstable.')

    def _solved(self, s: int) -> tuple[Screened, Array]:
        """Within the present vectors; also the residual of each column of Y."""
        v_jx, K_px = self.v_jx, self.K_spx[s]
        Av_jx = self.Kv_sjx[s] + v_jx * self.space.gap_x.astype(np.float32)
        A_jj, K_pj = (v_jx @ Av_jx.T).astype(float), K_px @ v_jx.T
        Y_pj = (K_pj @ np.linalg.pinv((A_jj + A_jj.T) / 2, 1e-5,
                                      hermitian=True)).astype(np.float32)
        Y_px, residual_px = Y_pj @ v_jx, K_px - Y_pj @ Av_jx
        residual_px[:, self.x_p] = 0
        K_pp = (K_px[:, self.x_p] - Y_pj @ K_pj.T).astype(float)
        potential_pq, charge_pq = (
            self._surface_pyq - np.tensordot(Y_pj, self._surface_jyq, 1)).swapaxes(0, 1)
        # A triplet's transition density has no charge.
        solvent_pp = (s == 0) * potential_pq @ charge_pq.T
        return Screened((K_pp + K_pp.T) / 2,
                        self.r_vx[:, self.x_p] - self.r_vx @ Y_px.T, Y_px,
                        (solvent_pp + solvent_pp.T) / 2), residual_px

    def _new_directions(self, residual_px: Array) -> Array:
        """A residual R leaves an error of about R Δ⁻¹ R in K'."""
        root_x = np.sqrt(self.space.gap_x).astype(np.float32)
        scaled_px = residual_px / root_x
        error_j, U_pj = np.linalg.eigh(scaled_px @ scaled_px.T)
        large_j = error_j > SETTINGS.accuracy
        return (U_pj[:, large_j] / np.sqrt(error_j[large_j])).T @ scaled_px / root_x

    def screened_position(self) -> Array:
        """The matrices of x, y and z between all orbitals, each with the potential that
        the pairs Q induce in a static field."""
        space, size = self.space, len(self.space.gap_x)
        in_q_x = np.isin(range(size), self.x_p, invert=True)
        hessian = LinearOperator((size, size), dtype=float,
                                 matvec=lambda v_x: in_q_x * (
            space.gap_x * v_x + self._products(v_x[None])[0][0, 0]) if v_x.any()
            else v_x)
        matrices = []
        for r_KK, r_x in zip(operators.position(space.system), self.r_vx, strict=True):
            induced_x, _ = cg(hessian, -r_x * in_q_x, rtol=SETTINGS.field_accuracy,
                              M=sparse.diags_array(1 / space.gap_x),
                              maxiter=SETTINGS.most_rounds)
            if induced_x.any():
                point, scale = self._turned(induced_x)
                r_KK = r_KK + sum(point.H_uKK) / scale
            matrices.append(space.C_Kn.T @ r_KK @ space.C_Kn)
        self.model.release_memory()
        return np.array(matrices)

    def _attraction(self) -> Array:
        space = self.space
        holes, i_p = np.unique(space.hole_x[self.x_p], return_inverse=True)
        electrons, a_p = np.unique(space.electron_x[self.x_p], return_inverse=True)
        J_ijab = self.model.coulomb_integrals(space.C_Kn, holes, electrons,
                                              self._hole_potentials)
        root_p = self._root_x[self.x_p]
        return J_ijab[i_p[:, None], i_p, a_p[:, None], a_p] * np.outer(root_p, root_p)
