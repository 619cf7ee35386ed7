"""GPAW's convergence criteria other than the residual."""
from collections.abc import Callable, Mapping
from types import SimpleNamespace

from gpaw.convergence_criteria import check_convergence, dict2criterion

from gpaw_domom.adapter.host import Comm
from gpaw_domom.arrays import Array


class Criteria:
    """They remember earlier evaluations, so each search needs its own."""

    def __init__(self, values: Mapping[str, object], comm: Comm):
        self.comm = comm
        self.criteria = {name: dict2criterion(
            value.todict() if hasattr(value, 'todict') else {name: value})
            for name, value in values.items()}
        for criterion in self.criteria.values():
            criterion.reset()

    def met(self, count: int, energy: float, density_error: float, eig_error: float,
            electrons: float, forces: Callable[[], Array]) -> bool:
        context = SimpleNamespace(
            niter=count, eig_error=eig_error, calculate_forces=forces,
            ham=SimpleNamespace(e_total_extrapolated=energy),
            dens=SimpleNamespace(fixed=False, error=density_error),
            wfs=SimpleNamespace(nvalence=electrons, world=self.comm))
        return bool(check_convergence(self.criteria, context)[0])
