"""Values and gradients of atom-centred functions on the points of cubes."""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.fields.cubes import Batch, Shapes
from gpaw_domom.fields.vectormath import allocating, inlined, inner, use_widest_vectors


@inner
def _harmonics(centre_v: Array, offset_vP: Array, shapes: Shapes, power_vnP: Array,
               r_P: Array, Y_LvP: Array) -> None:
    """Distances and solid harmonics; their gradients too, if there is room."""
    use_widest_vectors()
    for v in range(3):
        for n in range(1, power_vnP.shape[1]):
            lower, power, offset = power_vnP[v, n - 1], power_vnP[v, n], offset_vP[v]
            for P in range(len(r_P)):
                power[P] = lower[P] * (centre_v[v] + offset[P])
    x, y, z = power_vnP[0, 1], power_vnP[1, 1], power_vnP[2, 1]
    for P in range(len(r_P)):
        r_P[P] = np.sqrt(x[P] * x[P] + y[P] * y[P] + z[P] * z[P])
    Y_LvP[:] = 0.0
    for t in range(len(shapes.factor_t)):
        term, factor = shapes.term_t5[t], shapes.factor_t[t]
        if term[1] < Y_LvP.shape[1]:
            x, y = power_vnP[0, term[2]], power_vnP[1, term[3]]
            z, out = power_vnP[2, term[4]], Y_LvP[term[0], term[1]]
            for P in range(len(r_P)):
                out[P] += factor * x[P] * y[P] * z[P]


@inlined
def cubic(c_g4: Array, g: int, t: float) -> float:
    """A spline, at the share t of its interval g."""
    return c_g4[g, 0] + t * (c_g4[g, 1] + t * (c_g4[g, 2] + t * c_g4[g, 3]))


@inlined
def cubic_slope(c_g4: Array, g: int, t: float) -> float:
    """Of one piece of a spline, by the share t of its step."""
    return c_g4[g, 1] + t * (2 * c_g4[g, 2] + 3 * t * c_g4[g, 3])


@inner
def _radial(shapes: Shapes, j: int, r_P: Array, value_P: Array, slope_P: Array) -> None:
    cubic_g4 = shapes.cubic_g4[shapes.first_j[j]:shapes.first_j[j + 1]]
    scale, last = 1 / shapes.step_j[j], len(cubic_g4) - 1.0
    for P in range(len(r_P)):
        x = min(r_P[P] * scale, last)
        g = np.uint32(x)
        value, slope = cubic(cubic_g4, g, x - g), cubic_slope(cubic_g4, g, x - g)
        value_P[P] = value
        if len(slope_P):
            slope_P[P] = scale * slope


@inner
def _is_new_atom(batch: Batch, b: int, e: int) -> bool:
    return e == batch.entry_b[b] or batch.j_e[e] <= batch.j_e[e - 1] or (
        batch.centre_ev[e, 0] != batch.centre_ev[e - 1, 0]
        or batch.centre_ev[e, 1] != batch.centre_ev[e - 1, 1]
        or batch.centre_ev[e, 2] != batch.centre_ev[e - 1, 2])


@allocating
def tabulate(batch: Batch, phase_e: Array, shapes: Shapes, offset_vP: Array,
             phi_xP: Array) -> None:
    """Add each function, times its Bloch factor, to its row."""
    points, highest = offset_vP.shape[1], shapes.ell_j.max()
    power_vnP = np.ones((3, max(highest, 1) + 1, points))
    Y_LvP, work_2P = np.empty(((highest + 1)**2, 1, points)), np.empty((2, points))
    r_P, R_P = work_2P[0], work_2P[1]
    for b in range(len(batch.B_b)):
        for e in range(batch.entry_b[b], batch.entry_b[b + 1]):
            if _is_new_atom(batch, b, e):
                _harmonics(batch.centre_ev[e], offset_vP, shapes, power_vnP, r_P, Y_LvP)
            _radial(shapes, batch.j_e[e], r_P, R_P, R_P[:0])
            ell, phase = shapes.ell_j[batch.j_e[e]], phase_e[e]
            for m in range(2 * ell + 1):
                phi_P, Y_P = phi_xP[batch.row_e[e] + m], Y_LvP[ell**2 + m, 0]
                for P in range(points):
                    phi_P[P] += phase * (R_P[P] * Y_P[P])


@allocating
def add_gradients(batch: Batch, phase_e: Array, shapes: Shapes, offset_vP: Array,
                  T_xP: Array, F_Mv: Array) -> None:
    """Add Re Σ_P T ∇φ, for each row, to its function."""
    points, highest = offset_vP.shape[1], shapes.ell_j.max()
    power_vnP = np.ones((3, max(highest, 1) + 1, points))
    Y_LvP, work_3P = np.empty(((highest + 1)**2, 4, points)), np.empty((3, points))
    r_P, R_P, slope_P = work_3P[0], work_3P[1], work_3P[2]
    x_P, y_P, z_P = power_vnP[0, 1], power_vnP[1, 1], power_vnP[2, 1]
    for b in range(len(batch.B_b)):
        for e in range(batch.entry_b[b], batch.entry_b[b + 1]):
            if _is_new_atom(batch, b, e):
                _harmonics(batch.centre_ev[e], offset_vP, shapes, power_vnP, r_P, Y_LvP)
            _radial(shapes, batch.j_e[e], r_P, R_P, slope_P)
            for P in range(points):
                slope_P[P] /= max(r_P[P], 1e-12)
            ell, phase = shapes.ell_j[batch.j_e[e]], phase_e[e]
            for m in range(2 * ell + 1):
                row, Y_vP = batch.row_e[e] + m, Y_LvP[ell**2 + m]
                T_P, x, y, z = T_xP[row], 0.0, 0.0, 0.0
                for P in range(points):
                    weight = (T_P[P] * phase).real
                    along, across = weight * slope_P[P] * Y_vP[0, P], weight * R_P[P]
                    x += along * x_P[P] + across * Y_vP[1, P]
                    y += along * y_P[P] + across * Y_vP[2, P]
                    z += along * z_P[P] + across * Y_vP[3, P]
                F_v = F_Mv[batch.M_x[row]]
                F_v[0], F_v[1], F_v[2] = F_v[0] + x, F_v[1] + y, F_v[2] + z
