"""How close each model comes to the full functional."""
from typing import NamedTuple

import numpy as np
from ase.units import Bohr


class Grade(NamedTuple):
    """The grid of a model, and what it leaves out on that."""

    name: str
    spacing: float | None  # or else that of the full functional
    #: The shortest half wave of the Coulomb potential, in a small and in a large
    #: system.  With zero, it has all that the finer grid holds.
    half_waves: tuple[float, float] = (0.0, 0.0)
    tails: float = 1.0  # times the usual share of a function that its table may lack
    refined: bool = False  # Are exchange and correlation taken on the finer grid?
    precision: type = float  # of those


# A fifth of the points of h = 0.2 Å.  The model then still errs by only a few per
# cent of the gradient that it removes.
USUAL = Grade('the model', 0.33 / Bohr, (0.0, 0.24 / Bohr))
# For flat valleys, in which a coarser grid would exert a torque.
FINE = Grade('the fine model', None, refined=True)
# The pairs of a spectrum need fewer digits.  This takes 40% of the usual time, and errs
# by about 0.01 eV in their energies, or by 0.1 eV for a lone pair.
ROUGH = Grade('the rough model', 0.42 / Bohr, (0.31 / Bohr, 0.31 / Bohr), tails=10,
              precision=np.float32)
# This has those energies to a few meV, in a quarter of the full functional's time.
CLOSE = Grade('the close model', None, (0.2 / Bohr, 0.2 / Bohr), precision=np.float32)
# The half wave for linear response.  All shorter ones move a state by 1 meV.
RESPONSE_WAVE = 0.3 / Bohr
