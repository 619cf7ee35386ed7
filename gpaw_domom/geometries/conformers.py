"""Rough shapes of a drawn molecule, from RDKit's distance geometry and force fields.

Those know nothing of an atom with more than an octet, so its ligands are also placed as
electron pairs that repel each other (Gillespie and Nyholm, Q. Rev. Chem. Soc. 11, 339,
1957).
"""
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from ase.data import covalent_radii
from rdkit import Chem
from rdkit.Chem import rdDistGeom, rdForceFieldHelpers, rdMolDescriptors
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from gpaw_domom.arrays import Array

NONMETALS = {1, 2, *range(5, 11), *range(14, 19), *range(32, 37), *range(51, 55)}
_PER_BOND, _MOST = 10, 100  # conformers for each rotatable bond, and in all
# Atoms, beyond which fewer conformers are built, as each takes about N³ of time.  They
# then start from random positions too, without which a long chain seldom embeds.
_LARGE = 70
_FORCE_FIELD_STEPS = 2000
_SAME = 0.01  # kcal/mol: the same conformer again, or its mirror image
_ARRANGEMENTS = 6  # of the ligands of unusual atoms
_STAND_INS = 16, 77  # S and Ir, in place of an unusual atom that RDKit cannot embed
_LONE_PAIR = 1.5  # its repulsion, over a bond's


def nonbonding_electrons(atom: Chem.Atom) -> int:
    """Those of its valence shell that the drawing has in no bond."""
    return int(Chem.GetPeriodicTable().GetNOuterElecs(atom.GetAtomicNum())
               - atom.GetFormalCharge() - atom.GetTotalValence())


def embed(molecule: Chem.Mol, exhaustive: bool = False) -> list[Array]:
    """Its distinct conformers, lowest first; none if its stereochemistry is impossible.

    If exhaustive, a large molecule gets as many as a small one.
    """
    trial = molecule
    for element in (None, *_STAND_INS):
        if element is not None:
            trial = Chem.Mol(molecule)
            for atom in molecule.GetAtoms():
                if _lone_pairs(atom, 0) is not None:
                    stand_in = trial.GetAtomWithIdx(atom.GetIdx())
                    stand_in.SetAtomicNum(element)
                    stand_in.SetHybridization(Chem.HybridizationType.SP3)
        with suppress(Chem.AtomValenceException):
            if found := _conformers(trial, exhaustive):
                return found
    return []


def _conformers(molecule: Chem.Mol, exhaustive: bool) -> list[Array]:
    skeleton = Chem.RemoveHs(molecule, sanitize=False)
    Chem.FastFindRings(skeleton)
    rotatable = rdMolDescriptors.CalcNumRotatableBonds(skeleton)
    count, settings = min(_PER_BOND * (1 + rotatable), _MOST), rdDistGeom.ETKDGv3()
    settings.randomSeed = 1
    if molecule.GetNumAtoms() > _LARGE and not exhaustive:
        count = min(count, max(int(_MOST * (_LARGE / molecule.GetNumAtoms())**3), 1))
        settings.useRandomCoords = True
    if not rdDistGeom.EmbedMultipleConfs(molecule, count, settings):
        return []
    position_xav = [own.GetPositions() for own in molecule.GetConformers()]
    if rdForceFieldHelpers.MMFFHasAllMoleculeParams(molecule):
        optimized = rdForceFieldHelpers.MMFFOptimizeMoleculeConfs(
            molecule, maxIters=_FORCE_FIELD_STEPS, mmffVariant='MMFF94s')
    elif rdForceFieldHelpers.UFFHasAllMoleculeParams(molecule):
        optimized = rdForceFieldHelpers.UFFOptimizeMoleculeConfs(
            molecule, maxIters=_FORCE_FIELD_STEPS)
    else:
        return position_xav
    energy_x = np.array([energy for _, energy in optimized])
    order = np.argsort(energy_x, kind='stable')
    is_new_x = np.diff(energy_x[order], prepend=-np.inf) > _SAME
    return [molecule.GetConformers()[int(x)].GetPositions() for x in order[is_new_x]]


def _lone_pairs(atom: Chem.Atom, trial: int) -> int | None:
    """Of an atom whose shape the force fields do not know.  A metal's are unknown, so
    it has none and an octahedron's empty corners by turns."""
    ligands = atom.GetDegree()
    if ligands < 2 or atom.IsInRing() or (
            atom.GetChiralTag() != Chem.ChiralType.CHI_UNSPECIFIED):
        return None
    if atom.GetAtomicNum() not in NONMETALS:
        return max(6 - ligands, 0) * (trial % 2)
    pairs = (nonbonding_electrons(atom) + 1) // 2
    return pairs if ligands + pairs > 4 else None


def _repelling(ligands: int, lone_pairs: int, rng: np.random.Generator) -> Array:
    """The ligands' directions, in the minimum that a random start leads to."""
    charge_i = np.repeat([1.0, _LONE_PAIR], [ligands, lone_pairs])
    product_x = np.outer(charge_i, charge_i)[np.triu_indices(len(charge_i), 1)]

    def directions(r_x: Array) -> Array:
        r_iv = r_x.reshape(-1, 3)
        return r_iv / np.linalg.norm(r_iv, axis=1)[:, None]

    found = minimize(lambda r_x: product_x @ pdist(directions(r_x))**-2,
                     rng.normal(size=3 * len(charge_i)))
    return directions(found.x)[:ligands]


def rearranged(molecule: Chem.Mol, position_av: Array) -> Iterator[Array]:
    """Several other shapes of this conformer, if it has unusual atoms."""
    rng, hops_aa = np.random.default_rng(1), Chem.GetDistanceMatrix(molecule)
    radius_a = covalent_radii[[atom.GetAtomicNum() for atom in molecule.GetAtoms()]]
    for trial in range(_ARRANGEMENTS):
        centres = [(atom, pairs) for atom in molecule.GetAtoms()
                   if (pairs := _lone_pairs(atom, trial)) is not None]
        if not centres:
            return
        new_av = position_av.copy()
        for atom, lone_pairs in centres:
            a, ligands = atom.GetIdx(), [one.GetIdx() for one in atom.GetNeighbors()]
            for b, direction_v in zip(
                    ligands, _repelling(len(ligands), lone_pairs, rng), strict=True):
                turn = Rotation.align_vectors(direction_v, new_av[b] - new_av[a])[0]
                branch_a = hops_aa[b] < hops_aa[a]
                bond_v = (radius_a[a] + radius_a[b]) * direction_v
                new_av[branch_a] = (new_av[a] + bond_v
                                    + turn.apply(new_av[branch_a] - new_av[b]))
        yield new_av
