"""Matrix products with tabulated functions, a batch of cubes at a time.

The loops are compiled and call BLAS themselves, so they run without the
interpreter's lock.  Columns n come in sets s, each from bound_s[s] to the next.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields import thin
from gpaw_domom.fields.cubes import Batch
from gpaw_domom.fields.vectormath import allocating, compiled, inner, use_widest_vectors

_STRIP = 96  # rows of a triangle at a time: few, yet enough for BLAS to be fast
_THIN_STRIP = 6
_FAINT = 1e-5  # a row with a smaller weight is left out


@inner
def _gather(C_Mn: Array, M_m: Array, C_mn: Array) -> None:
    use_widest_vectors()
    for m in range(len(M_m)):
        source, target = C_Mn[M_m[m]], C_mn[m]
        for n in range(len(source)):
            target[n] = source[n]


@inner
def _weigh(a_xP: Array, v_P: Array, out_xP: Array) -> None:
    """The conjugate, times a potential."""
    use_widest_vectors()
    for x in range(len(a_xP)):
        a_P, out_P = a_xP[x], out_xP[x]
        for P in range(len(v_P)):
            out_P[P] = v_P[P] * np.conj(a_P[P])


@inner
def _most_rows(batch: Batch) -> int:
    most = 0
    for b in range(len(batch.B_b)):
        most = max(most, batch.row_b[b + 1] - batch.row_b[b])
    return most


@allocating
def expand(batch: Batch, phi_xP: Array, C_Mn: Array, f_n: Array, bound_s: Array,
           psi_bnP: Array, n_sBP: Array) -> None:
    """The orbitals, and each set's density.  With room for one cube's orbitals,
    it is used again."""
    C_mn = np.empty((_most_rows(batch), C_Mn.shape[1]), C_Mn.dtype)
    for b in range(len(batch.B_b)):
        first, last = batch.row_b[b], batch.row_b[b + 1]
        psi_nP = psi_bnP[b % len(psi_bnP)]
        _gather(C_Mn, batch.M_x[first:last], C_mn)
        thin.combine(C_mn[:last - first].T, phi_xP[first:last], psi_nP)
        for s in range(len(n_sBP)):
            n_P = n_sBP[s, batch.B_b[b]]
            for n in range(bound_s[s], bound_s[s + 1]):
                psi_P, f = psi_nP[n], f_n[n]
                for P in range(len(n_P)):
                    n_P[P] += f * (psi_P[P] * np.conj(psi_P[P])).real


@inner
def _overlaps(corner_c: Array, edge_c: Array, start_c: Array, stop_c: Array) -> bool:
    """Does a cube reach into a box?"""
    inside = True
    for c in range(3):
        inside &= start_c[c] < corner_c[c] + edge_c[c] and corner_c[c] < stop_c[c]
    return inside


@inner
def _place(a_P: Array, corner_c: Array, edge_c: Array, start_c: Array, stop_c: Array,
           a_R: Array) -> None:
    """Copy what a box holds of a cube.  Both are flat."""
    x0, y0, z0 = corner_c[0], corner_c[1], corner_c[2]
    ny, nz = stop_c[1] - start_c[1], stop_c[2] - start_c[2]
    z = max(z0, start_c[2])
    count = min(z0 + edge_c[2], stop_c[2]) - z
    for x in range(max(x0, start_c[0]), min(x0 + edge_c[0], stop_c[0])):
        for y in range(max(y0, start_c[1]), min(y0 + edge_c[1], stop_c[1])):
            source = a_P[((x - x0) * edge_c[1] + y - y0) * edge_c[2] + z - z0:]
            row = (x - start_c[0]) * ny + y - start_c[1]
            target = a_R[row * nz + z - start_c[2]:]
            for i in range(count):
                target[i] = source[i]


@allocating
def expand_in_boxes(batch: Batch, phi_xP: Array, C_Mn: Array, corner_Bc: Array,
                    edge_c: Array, start_nc: Array, stop_nc: Array, first_n: Array,
                    psi_R: Array) -> None:
    """Each orbital within a box of its own, which fills a flat array from its first
    place on."""
    count = C_Mn.shape[1]
    room = np.empty(_most_rows(batch) * count, C_Mn.dtype)
    psi_jP = np.empty((count, phi_xP.shape[1]), C_Mn.dtype)
    n_j = np.empty(count, np.int64)  # the orbitals that reach a cube
    for b in range(len(batch.B_b)):
        first, last = batch.row_b[b], batch.row_b[b + 1]
        corner_c, present = corner_Bc[batch.B_b[b]], 0
        for n in range(count):
            n_j[present] = n
            present += _overlaps(corner_c, edge_c, start_nc[n], stop_nc[n])
        if not present:
            continue
        C_mj = room[:(last - first) * present].reshape(-1, present)
        for m in range(last - first):
            for j in range(present):
                C_mj[m, j] = C_Mn[batch.M_x[first + m], n_j[j]]
        thin.combine(C_mj.T, phi_xP[first:last], psi_jP[:present])
        for j in range(present):
            n = n_j[j]
            _place(psi_jP[j], corner_c, edge_c, start_nc[n], stop_nc[n],
                   psi_R[first_n[n]:])


@allocating
def apply(batch: Batch, phi_xP: Array, psi_bnP: Array, bound_s: Array, v_sBP: Array,
          out_Mn: Array) -> None:
    """Add the overlaps of the functions with each set's potential times its
    orbitals."""
    work_nP = np.empty_like(psi_bnP[0])
    out_mn = np.empty((_most_rows(batch), len(work_nP)), phi_xP.dtype)
    for b in range(len(batch.B_b)):
        first, last = batch.row_b[b], batch.row_b[b + 1]
        for s in range(len(v_sBP)):
            _weigh(psi_bnP[b, bound_s[s]:bound_s[s + 1]], v_sBP[s, batch.B_b[b]],
                   work_nP[bound_s[s]:])
        thin.dots(phi_xP[first:last], work_nP, out_mn[:last - first])
        for m in range(last - first):
            source, target = out_mn[m], out_Mn[batch.M_x[first + m]]
            for n in range(len(source)):
                target[n] += np.conj(source[n])


@allocating
def triangles(batch: Batch, phi_xP: Array, v_sBP: Array, V_sMM: Array) -> None:
    """Add to the lower triangle of each potential's matrix."""
    spins, points = len(v_sBP), phi_xP.shape[1]
    work_xP = np.empty((spins * _STRIP, points), phi_xP.dtype)
    room = np.empty(spins * _STRIP * _most_rows(batch), phi_xP.dtype)
    for b in range(len(batch.B_b)):
        first, last = batch.row_b[b], batch.row_b[b + 1]
        strip = -((first - last) // -((first - last) // _STRIP))  # all alike
        if thin.is_thin(phi_xP[first:last], _THIN_STRIP):
            strip = _THIN_STRIP
        for top in range(first, last, strip):
            rows, M_m = min(strip, last - top), batch.M_x[first:last]
            for s in range(spins):
                _weigh(phi_xP[top:top + rows], v_sBP[s, batch.B_b[b]],
                       work_xP[s * rows:])
            V_mx = room[:spins * rows * (top + rows - first)].reshape(-1, spins * rows)
            thin.dots(phi_xP[first:top + rows], work_xP[:spins * rows], V_mx)
            for x in range(spins * rows):
                m = top - first + x % rows
                target = V_sMM[x // rows, M_m[m]]
                for i in range(m + 1):
                    target[np.uint32(M_m[i])] += V_mx[i, x]


@allocating
def weighted_sums(batch: Batch, psi_bnP: Array, C_Mn: Array, bound_s: Array,
                  v_sBP: Array, T_xP: Array) -> None:
    """T_μ(r) = Σ_n C_μn v(r) ψ_n*(r), with the potential of each one's set."""
    work_nP = np.empty_like(psi_bnP[0])
    C_mn = np.empty((_most_rows(batch), C_Mn.shape[1]), C_Mn.dtype)
    for b in range(len(batch.B_b)):
        first, last = batch.row_b[b], batch.row_b[b + 1]
        for s in range(len(v_sBP)):
            _weigh(psi_bnP[b, bound_s[s]:bound_s[s + 1]], v_sBP[s, batch.B_b[b]],
                   work_nP[bound_s[s]:])
        _gather(C_Mn, batch.M_x[first:last], C_mn)
        thin.combine(C_mn[:last - first], work_nP, T_xP[first:last])


@compiled
def add_sparse_rows(weight_L: Array, start_L: Array, value_e: Array, point_ec: Array,
                    corner_c: Array, a_R: Array) -> None:
    """Add functions L to the box that begins at this corner of the grid.  Each has its
    entries e from its start to the next one's."""
    nx, ny, nz = a_R.shape
    for L in range(len(weight_L)):
        if abs(weight_L[L]) > _FAINT:
            for e in range(start_L[L], start_L[L + 1]):
                x, y = point_ec[e, 0] - corner_c[0], point_ec[e, 1] - corner_c[1]
                z = point_ec[e, 2] - corner_c[2]
                if 0 <= x < nx and 0 <= y < ny and 0 <= z < nz:
                    a_R[x, y, z] += weight_L[L] * value_e[e]
