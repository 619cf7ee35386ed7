"""The ASE calculator.  Workflows and commands use the names listed here alone."""
from gpaw_domom.adapter.checks import check_atoms
from gpaw_domom.adapter.contractions import covers
from gpaw_domom.adapter.corehole import ELEMENTS as CORE_ELEMENTS
from gpaw_domom.adapter.gaussian import confined as with_confined_sets
from gpaw_domom.adapter.gaussian import diffuse_sets, gaussian_basis
from gpaw_domom.adapter.gaussian import from_name as basis_from_name
from gpaw_domom.adapter.gaussian import reach as basis_reach
from gpaw_domom.adapter.host import (
    Comm,
    KohnShamConvergenceError,
    gathered,
    on_first_rank,
    serial_comm,
    world,
)
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.adapter.xcnames import functional_name
from gpaw_domom.analysis.pictured import PicturedPair
from gpaw_domom.analysis.pictured import of_solution as pictured_pairs
from gpaw_domom.analysis.response import LOW_WEIGHT
from gpaw_domom.calculator.corehole import CoreHoles, EdgeState, core_cache
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.calculator.log import one_log
from gpaw_domom.calculator.protocol import Calculator
from gpaw_domom.calculator.search import (
    StateSearch,
    TaskResult,
    is_finished,
    load_result,
    save_result,
)
from gpaw_domom.calculator.spectra import (
    PairSearch,
    UncoupledSearch,
    final_ground_energy,
    spectrum_search,
)
from gpaw_domom.calculator.steps import (
    Preview,
    determinant_of,
    has_character,
    lacks_diffuse,
    mirror_normal,
    moved,
    multiplicity,
    point_group,
)
from gpaw_domom.functionals.final import final_name
from gpaw_domom.functionals.surface import cavity_radii
from gpaw_domom.spectrum.basis import rydberg_onset, wants_diffuse
from gpaw_domom.spectrum.results import (
    PARTNERS,
    Spectrum,
    SpectrumState,
    SpinOrbit,
    are_partners,
)
from gpaw_domom.spectrum.selection import PairTask
from gpaw_domom.spectrum.solve import refuse_spin_orbit
from gpaw_domom.states.convergence import TOLERANCE, ConvergenceError, Progress
from gpaw_domom.states.diagnostics import BELOW
from gpaw_domom.states.ordinals import NM, Goal, Ordinal
from gpaw_domom.states.request import DOMOM, Request, RequestArguments
from gpaw_domom.states.spin import MIXED, SCHEMES, SpinScheme
from gpaw_domom.states.vertical import Vertical
