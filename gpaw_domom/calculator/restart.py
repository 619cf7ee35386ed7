"""Restart files: a .gpw file with one more section, ``domom``.

docs/files.rst describes the format.  Orbitals and Hamiltonians are stored
in the atomic basis, and that basis with them, so a file needs nothing of
the machine that wrote it but the same PAW datasets.
"""
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ase.io import ulm
from ase.io.trajectory import read_atoms

from gpaw_domom.adapter import gpw
from gpaw_domom.adapter.host import DFT, Logger
from gpaw_domom.adapter.parameters import Setup
from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.errors import InputError, UnsupportedError
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import Block, Orbitals, Point
from gpaw_domom.states.carry import Luggage
from gpaw_domom.states.cost import Cost
from gpaw_domom.states.ground import Ground, Kind
from gpaw_domom.states.referee import Iteration, Rules
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import Determinant, GroundState, Solution

FORMAT = 2
Tree = dict[str, Any]  # as a file holds it: names, arrays and more trees


def _write_tree(writer: ulm.Writer, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _write_tree(writer.child(name), value)
        elif value is not None:
            writer.write(name, value)


def _numbered(items: Iterable[object]) -> Tree:
    return {f'n{i}': item for i, item in enumerate(items)}


def _listed(tree: Tree) -> list[Any]:
    return [tree[f'n{i}'] for i in range(len(tree))]


def _pack_block(b: Block, coefficients: Array) -> Tree:
    return {'coefficients': coefficients, 'occupations': b.f_n, 'spins': list(b.spins),
            'k': b.k, 'k_weight': float(b.k_weight)}


def _unpack_block(tree: Tree, C_Kn: Array) -> Block:
    return Block(C_Kn, tree['occupations'], tuple(tree['spins']), tree['k'],
                 tree['k_weight'])


def _pack_trail(trail: Iterable[Luggage]) -> Tree:
    return _numbered({'positions': one.relpos_ac, 'orbitals': _numbered(
        _pack_block(b, b.C_Kn) for b in one.orbitals)} for one in trail)


def _unpack_trail(tree: Tree, name: str) -> list[Luggage]:
    """Format 1 has none."""
    return [Luggage([_unpack_block(b, b['coefficients'])
                     for b in _listed(one['orbitals'])],
                    one['positions']) for one in _listed(tree.get(name, {}))]


class _Codec:
    """Between the working basis and trees of arrays in the atomic one."""

    def __init__(self, system: System):
        self.integrals_k = system.geometry.integrals_k

    def _atomic(self, k: int, A_KK: Array) -> Array:
        inverse_KM = self.integrals_k[k].inverse_KM
        return dagger(inverse_KM) @ A_KK @ inverse_KM

    def pack_orbitals(self, orbitals: Orbitals) -> Tree:
        return _numbered(_pack_block(b, self.integrals_k[b.k].X_MK @ b.C_Kn)
                         for b in orbitals)

    def unpack_orbitals(self, tree: Tree) -> Orbitals:
        return [_unpack_block(b, nearest_unitary(self.integrals_k[b['k']].inverse_KM
                                                 @ b['coefficients']))
                for b in _listed(tree)]

    def pack(self, point: Point, history: list[Iteration], cost: Cost) -> Tree:
        return {
            'energy': point.energy,
            'cost': list(cost),
            'history': json.dumps([list(step) for step in history]),
            'orbitals': self.pack_orbitals(point.orbitals),
            'hamiltonians': _numbered(
                self._atomic(b.k, H_KK) for b, H_KK
                in zip(point.orbitals, point.H_uKK, strict=True)),
            'orbital_potentials': _numbered(
                _numbered(self._atomic(0, V_KK) for V_KK in V_nKK.values())
                for V_nKK in point.V_unKK),
            'corrections': _numbered(point.corrections_un)}

    def unpack(self, tree: Tree) -> tuple[Point, list[Iteration], Cost]:
        orbitals = self.unpack_orbitals(tree['orbitals'])
        point = Point(
            orbitals, tree['energy'],
            [self.integrals_k[b.k].working(H_MM) for b, H_MM
             in zip(orbitals, _listed(tree['hamiltonians']), strict=True)],
            [{int(n): self.integrals_k[0].working(V_MM) for n, V_MM
              in zip(b.occupied, _listed(V_nMM), strict=True)} for b, V_nMM
             in zip(orbitals, _listed(tree['orbital_potentials']), strict=False)],
            _listed(tree['corrections']))
        return (point, [Iteration(*step) for step in json.loads(tree['history'])],
                Cost(*tree.get('cost', ())))


def write(path: str | Path, solution: Solution, dft: DFT, setup: Setup,
          precision: str, projections: bool) -> None:
    system, codec = solution.system, _Codec(solution.system)
    setups = system.builder.setups
    kinds = list(setups.setups.values())
    ground = solution.ground.known
    tree = {
        'format': FORMAT,
        'request': json.dumps(solution.request.arguments(), default=int),
        'kind_of_atom': [kinds.index(setup) for setup in setups],
        'kinds': _numbered(
            {'symbol': s.symbol, 'fingerprint': s.fingerprint,
             'basis_name': s.basis.name, 'basis': gpw.packed_basis(s)}
            for s in kinds),
        'ground': ground and codec.pack(ground.point, ground.history, ground.cost),
        'ground_trail': _pack_trail(solution.ground.trail),
        'determinants': _numbered(
            {**codec.pack(d.point, d.history, d.cost), 'order': d.order,
             'guess': codec.pack_orbitals(d.guess), 'trail': _pack_trail(d.trail)}
            for d in solution.determinants)}
    arguments = {**setup.storable(), 'eigensolver': {'name': 'domom'}}
    with gpw.writing(path, dft, arguments, precision, projections) as writer:
        _write_tree(writer.child('domom'), tree)


def is_ours(path: Path) -> bool:
    """Raises if the file is missing, damaged or of a newer format."""
    if not path.is_file():
        raise FileNotFoundError(f'There is no file {path}.')
    try:
        with ulm.Reader(path) as reader:
            tag = reader.get_tag()
            version = reader.domom.format if 'domom' in reader else None
    except Exception as error:  # a damaged header fails in many ways
        raise gpw.damaged(path, 'its index cannot be read') from error
    if tag.lower() != 'gpaw':
        raise gpw.damaged(path, f'it is tagged {tag!r}')
    if version is not None and version > FORMAT:
        raise UnsupportedError(
            f'{path} has format version {version}, and this gpaw-domom reads '
            f'up to {FORMAT}. Upgrade gpaw-domom to open the newer format.')
    if (version is not None or gpw.has_seal(path)) and not gpw.is_intact(path):
        raise gpw.damaged(path, 'its checksum is wrong')
    return version is not None


def read(path: Path, changes: dict[str, Any],
         log: Logger) -> tuple[Solution, Rules, dict[str, Array]]:
    """The solution, the rules to go on by, and GPAW's stored results."""
    with ulm.Reader(path) as reader:
        tree = reader.domom.asdict()
        atoms = read_atoms(reader.atoms)
        arguments = {**reader.parameters.asdict(), 'eigensolver': None, **changes}
        kinds = _listed(tree['kinds'])
        bases = [gpw.unpacked_basis(k['symbol'], k['basis_name'], k['basis'],
                                    log.comm) if 'basis' in k else None
                 for k in kinds]
        setup = Setup.from_stored(arguments, {
            a: bases[kind] for a, kind in enumerate(tree['kind_of_atom'])
            if bases[kind] is not None})
        system = System.create(atoms, setup, log)
        for a, kind in enumerate(tree['kind_of_atom']):
            if system.builder.setups[a].fingerprint != kinds[kind].get(
                    'fingerprint'):
                raise InputError(
                    f'{path} was computed with another PAW dataset for '
                    f'{atoms.symbols[a]}. Put that one on GPAW_SETUP_PATH.')
        fields = gpw.read_fields(reader, system.builder)
        results = gpw.read_results(reader)

    codec, request = _Codec(system), Request.checked(**json.loads(tree['request']))
    rules = Rules.from_arguments(setup.arguments, log, {})
    determinants = []
    for entry in _listed(tree['determinants']):
        point, history, cost = codec.unpack(entry)
        determinants.append(Determinant(
            point, codec.unpack_orbitals(entry['guess']), history, cost,
            entry.get('order'), _unpack_trail(entry, 'trail')))
    determinants[0].point.details = fields
    known = (Ground.at(system, *codec.unpack(tree['ground']))
             if 'ground' in tree else None)
    ground = GroundState(system, Kind.of(request), rules, known,
                         _unpack_trail(tree, 'ground_trail'))
    return Solution(system, request, ground, determinants), rules, results
