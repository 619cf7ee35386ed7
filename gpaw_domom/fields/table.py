"""Basis functions tabulated on a grid, for work by matrix products.

Each cube of the grid has a dense table of just the functions that reach it, so
memory and work grow linearly with the size of a large system, and empty cubes
cost nothing.  The ranks share the cubes and their memory.  The tables that find
no room are computed again at each use, a batch at a time.
"""
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array, adjoining, cleared, dagger
from gpaw_domom.cpus import thread_count
from gpaw_domom.fields import products, sampling
from gpaw_domom.fields.cubes import Batch, Box, Boxed, Cubes, batches, shapes
from gpaw_domom.fields.workers import Ranks, mapped, tapering
from gpaw_domom.radial import Centres

_BATCH = 500_000  # values: some milliseconds of work, in a few MB
_ROUND = 8  # each worker has a multiple of so many batches, which evens their work out
_SMALL = 500_000_000  # bytes, of a table that may be kept in both precisions
_PIECES = 20_000_000  # bytes, for one thread's partial sums


class Waves(NamedTuple):
    """Sets of orbitals on a table's cubes."""

    C_Mn: Array  # as the table takes them
    bound_s: Array
    dtype: np.dtype  # of the coefficients that were given
    kept: list[Array]  # their values, by batch
    n_sR: Array


def _cubes_of(batch: Batch) -> Iterator[tuple[int, slice]]:
    """Each with its rows."""
    return zip(batch.B_b, map(slice, batch.row_b, batch.row_b[1:]), strict=True)


class BasisTable:
    """The basis functions on the grid, and the sums over them."""

    def __init__(self, cubes: Cubes, centres: Centres, kpt_c: Array | None = None,
                 single: bool = False, tail: float = 0.0, max_bytes: float = np.inf,
                 ranks: Ranks | None = None):
        """In single precision, and without some tail of each function's norm, it
        is for models."""
        self.cubes, self.shapes, self.kpt_c = cubes, shapes(centres), kpt_c
        self.start_a, self.ranks = centres.start_a, ranks or Ranks()
        self.size = int(self.start_a[-1])
        self.dtype = self._type(single)
        self.batches = list(self.ranks.share(batches(
            cubes, centres, tail, _BATCH // cubes.points,
            _ROUND * self.ranks.size * thread_count())))
        size_i = np.cumsum([0] + [len(batch.M_x) * cubes.points * self.dtype.itemsize
                                  for batch in self.batches])
        self.nbytes = int(size_i[-1])
        stored = int(np.searchsorted(size_i[1:], max_bytes, 'right'))
        self.stored_bytes = int(size_i[stored])
        self.spare_bytes = max_bytes - self.nbytes
        # Threads that allocate at the same time hold each other up.
        self.stored = self._rooms(range(stored), self.dtype)
        mapped(lambda i: self._tabulate(i, self.stored[i]), range(stored))

    def _type(self, single: bool) -> np.dtype:
        return np.result_type(np.float32 if single else float,
                              0.0 if self.kpt_c is None else 0j)

    def _phases(self, batch: Batch) -> Array:
        if self.kpt_c is None:
            return np.ones(len(batch.j_e))
        return np.exp(2j * np.pi * batch.shift_ec @ self.kpt_c)

    def _rooms(self, indices: Sequence[int], dtype: np.dtype) -> list[Array]:
        """For the tables of these batches."""
        return adjoining([len(self.batches[i].M_x) for i in indices],
                         (self.cubes.points,), dtype)

    def _tabulate(self, i: int, phi_xP: Array) -> Array:
        batch, phi_xP[:] = self.batches[i], 0
        sampling.tabulate(batch, self._phases(batch), self.shapes, self.cubes.offset_vP,
                          phi_xP)
        return phi_xP

    @cached_property
    def _stored_single(self) -> list[Array]:
        """A small table is worth a copy.  Else each use rounds its batches anew."""
        if self.nbytes > min(_SMALL, self.spare_bytes):
            return []
        rounded = self._rooms(range(len(self.stored)), self._type(True))
        mapped(lambda i: np.copyto(rounded[i], self.stored[i]), range(len(rounded)))
        return rounded

    def _values(self, i: int, dtype: np.dtype) -> Array:
        phi_xP = self.stored[i] if i < len(self.stored) else self._tabulate(
            i, *self._rooms([i], self.dtype))
        return phi_xP.astype(dtype, copy=False)

    def _summed(self, shape: Sequence[int], dtype: np.dtype,
                add: Callable[[int, Array, Array], None],
                single: bool = False, apart: bool = False,
                widened: bool = True) -> Array:
        """Have each batch add to an array, given its index and its table.  Apart, each
        has elements of its own.  The sum is widened to double precision."""
        precision = self._type(True) if single else self.dtype
        total, indices = cleared(shape, dtype), range(len(self.batches))
        copies = self._stored_single if precision != self.dtype else []

        def work(piece: slice) -> Array:
            own = total if apart or not piece.start else cleared(shape, dtype)
            for i in indices[piece]:
                add(i, copies[i] if copies else self._values(i, precision), own)
            return own

        rounds = 8 if apart else int(np.clip(_PIECES // max(total.nbytes, 1), 1, 4))
        for part in mapped(work, tapering(len(indices), rounds)):
            if part is not total:
                total += part
        self.ranks.sum(total)
        return total.astype(np.result_type(dtype, float) if widened else dtype,
                            copy=False)

    def unsampled(self, C_sMn: Sequence[Array], single: bool = False) -> Waves:
        """With no density."""
        C_Mn = np.hstack(C_sMn)
        bound_s = np.cumsum([0] + [C.shape[1] for C in C_sMn])
        given, dtype = C_Mn.dtype, self._type(True) if single else self.dtype
        if self.kpt_c is None and np.iscomplexobj(C_Mn):  # as twice as many real ones
            C_Mn = np.ascontiguousarray(C_Mn).view(C_Mn.real.dtype)
            bound_s = 2 * bound_s
        return Waves(C_Mn.astype(dtype, order='C'), bound_s, given, [], np.empty(0))

    def waves(self, C_sMn: Sequence[Array], f_sn: Sequence[Array] | None = None,
              keep: bool = False, single: bool = False,
              spent: Waves | None = None) -> Waves:
        """With keep, their values stay for later use as far as there is room.  They
        overwrite spent ones, since fresh memory is slow to fill."""
        waves = self.unsampled(C_sMn, single)
        C_Mn, points = waves.C_Mn, self.cubes.points
        f_n = np.ones(C_Mn.shape[1], C_Mn.real.dtype)
        if f_sn is not None and f_n.size:
            f_n.reshape(sum(map(len, f_sn)), -1)[:] = np.concatenate(f_sn)[:, None]
        keep = keep and self.spare_bytes > (
            self.cubes.count * points * C_Mn[0].nbytes / self.ranks.size)
        shape, kept = (len(f_n), points), []
        if keep and spent and spent.kept and spent.C_Mn.shape == C_Mn.shape:
            kept = spent.kept
        elif keep:
            kept = adjoining([len(one.B_b) for one in self.batches], shape, C_Mn.dtype)

        def add(i: int, phi_xP: Array, n_sBP: Array) -> None:
            psi_bnP = kept[i] if kept else np.empty((1, *shape), C_Mn.dtype)
            products.expand(self.batches[i], phi_xP, C_Mn, f_n, waves.bound_s, psi_bnP,
                            n_sBP)

        return waves._replace(kept=kept, n_sR=self.cubes.to_grid(self._summed(
            (len(C_sMn), self.cubes.count, points), f_n.dtype, add, single, True)))

    def _orbitals(self, waves: Waves, i: int, phi_xP: Array) -> Array:
        """On the cubes of one batch."""
        if waves.kept:
            return waves.kept[i]
        batch, C_Mn = self.batches[i], waves.C_Mn
        psi_bnP = np.empty((len(batch.B_b), C_Mn.shape[1], self.cubes.points),
                           C_Mn.dtype)
        none = np.empty((0, 0, 0), C_Mn.real.dtype)
        products.expand(batch, phi_xP, C_Mn, none.ravel(), waves.bound_s, psi_bnP, none)
        return psi_bnP

    def densities(self, C_sMn: Sequence[Array]) -> Array:
        """For each matrix, the summed squares of its columns' orbitals."""
        return self.waves(C_sMn).n_sR

    def applied(self, waves: Waves, v_sR: Array) -> list[Array]:
        """Each potential's matrix times its set of orbitals."""
        C_Mn, bound_s = waves.C_Mn, waves.bound_s
        v_sBP = self.cubes.from_grid(self.cubes.dv * v_sR, C_Mn.real.dtype)

        def add(i: int, phi_xP: Array, out_Mn: Array) -> None:
            products.apply(self.batches[i], phi_xP, self._orbitals(waves, i, phi_xP),
                           bound_s, v_sBP, out_Mn)

        out_Mn = self._summed(C_Mn.shape, C_Mn.dtype, add, C_Mn.dtype != self.dtype)
        return [np.ascontiguousarray(part).view(np.result_type(waves.dtype, part))
                for part in np.split(out_Mn, bound_s[1:-1], axis=1)]

    def matrices(self, v_sR: Array, single: bool = False) -> Array:
        """The matrix of each potential between all basis functions."""
        dtype = self._type(True) if single else self.dtype
        v_sBP = self.cubes.from_grid(self.cubes.dv * v_sR, np.finfo(dtype).dtype)
        V_sMM = self._summed(
            (len(v_sR), self.size, self.size), dtype, lambda i, phi_xP, V_sMM:
            products.triangles(self.batches[i], phi_xP, v_sBP, V_sMM), single)
        for V_MM in V_sMM:
            diagonal_M = V_MM.diagonal().real.copy()
            V_MM += dagger(V_MM)
            np.fill_diagonal(V_MM, diagonal_M)
        return V_sMM

    def values(self, C_Mn: Array, box: Box | None = None, dtype: type = float) -> Array:
        """Of real orbitals at Γ, on the whole grid or on a box of it."""
        box = box or self.cubes.whole
        return np.reshape(
            [one.psi_R for one in self.boxed(C_Mn, C_Mn.shape[1] * [box], dtype)],
            [-1, *(side.stop - side.start for side in box)])

    def boxed(self, C_Mn: Array, box_n: Sequence[Box] | None = None,
              dtype: type = np.float32) -> list[Boxed]:
        """The same within a box for each, or else on the whole grid."""
        cubes, single = self.cubes, dtype == np.float32
        C_Mn = C_Mn.astype(self._type(True) if single else self.dtype, order='C')
        box_n = box_n or C_Mn.shape[1] * [cubes.whole]
        start_nc, stop_nc = np.array([
            [(side.start, side.stop) for side in box] for box in box_n
            ], int).reshape(-1, 3, 2).transpose(2, 0, 1).copy()
        shape_nc = stop_nc - start_nc
        first_n = np.cumsum([0, *shape_nc.prod(1)])

        def add(i: int, phi_xP: Array, psi_R: Array) -> None:
            products.expand_in_boxes(self.batches[i], phi_xP, C_Mn, cubes.corner_Bc,
                                     np.array(cubes.edge_c), start_nc, stop_nc, first_n,
                                     psi_R)

        all_R = self._summed((first_n[-1],), np.dtype(dtype), add, single, apart=True,
                             widened=False)
        return [Boxed(box, psi_R.reshape(shape_c)) for box, shape_c, psi_R
                in zip(box_n, shape_nc, np.split(all_R, first_n[1:]), strict=False)]

    def overlaps(self, W_nR: Array, box: Box | None = None) -> Array:
        """Of all basis functions with these real functions, which may fill a box."""
        W_nBP = self.cubes.from_grid(W_nR, W_nR.dtype, box)

        def add(i: int, phi_xP: Array, out_Mn: Array) -> None:
            for B, x in _cubes_of(self.batches[i]):
                out_Mn[self.batches[i].M_x[x]] += phi_xP[x] @ W_nBP[:, B].T

        return self.cubes.dv * self._summed((self.size, len(W_nR)), self.dtype, add)

    def overlap_forces(self, C_Mn: Array, W_nR: Array, box: Box | None = None) -> Array:
        """On the atoms, of Σ_n <ψ_n|W_n> for fixed W."""
        W_nBP = self.cubes.from_grid(W_nR, W_nR.dtype, box)

        def add(i: int, phi_xP: Array, F_Mv: Array) -> None:
            batch, T_xP = self.batches[i], np.empty_like(phi_xP)
            for B, x in _cubes_of(batch):
                T_xP[x] = C_Mn[batch.M_x[x]] @ W_nBP[:, B]
            sampling.add_gradients(batch, self._phases(batch), self.shapes,
                                   self.cubes.offset_vP, T_xP, F_Mv)

        F_Mv = self._summed((self.size, 3), np.dtype(float), add)
        return self.cubes.dv * np.add.reduceat(F_Mv, self.start_a[:-1])

    def forces(self, waves: Waves, v_sR: Array) -> Array:
        """On the atoms, of Σ_n <ψ_n|v|ψ_n> with the potential of each one's set.

        Single precision holds them to 1e-4 eV/Å.
        """
        C_Mn = waves.C_Mn
        v_sBP = self.cubes.from_grid(self.cubes.dv * v_sR, C_Mn.real.dtype)

        def add(i: int, phi_xP: Array, F_Mv: Array) -> None:
            batch, T_xP = self.batches[i], np.empty_like(phi_xP)
            products.weighted_sums(batch, self._orbitals(waves, i, phi_xP), C_Mn,
                                   waves.bound_s, v_sBP, T_xP)
            sampling.add_gradients(batch, self._phases(batch), self.shapes,
                                   self.cubes.offset_vP, T_xP, F_Mv)

        F_Mv = self._summed((self.size, 3), np.dtype(float), add,
                            C_Mn.dtype != self.dtype)
        return 2 * np.add.reduceat(F_Mv, self.start_a[:-1])
