"""The grid on a cut, from which the climb starts."""

from ...core.solution import Question
from ...mesh.mesh import Mesh
from ..answers import STEADY
from ..routes import may_be_gauged
from ..setup import Setup
from .cut import Cut
from .placing import cut_tolerance, starts_in_a_well

# Across a spot, in the first mesh. With the gauge few will do; at a fixed order none are added.
FLAT_CELLS = {1: 8, 2: 6, 3: 4}
GAUGED_CELLS = {1: 6, 2: 3, 3: 2}
FIXED_ORDER_CELLS = {1: 24, 2: 12, 3: 6}
# Along a whole axis. A Gaussian's last slab is then gentle enough not to be halved.
FEWEST_SLABS = {1: 1, 2: 6, 3: 1}
FEWEST_IF_STEADY = {1: 1, 2: 5, 3: 1}  # then the gauge is most of the answer
GROWTH = 0.7  # the logarithm of the ratio of neighbouring slabs in a tail
GAUGED_GROWTH = 1.2  # the same, where a gauge carries the tail
FINE_IN_3D = 3e-6  # a tolerance below which more slabs cost less than the highest order would


def first_mesh(setup: Setup, question: Question, cut: Cut) -> Mesh:
    domain = setup.model.mesh
    is_gauged = may_be_gauged(setup, question)
    if is_gauged and "start" in question.arguments:
        is_gauged = starts_in_a_well(setup, question.arguments["start"])
    cells = FIXED_ORDER_CELLS if setup.settings.order else GAUGED_CELLS if is_gauged else FLAT_CELLS
    is_coarse = cells is GAUGED_CELLS and (domain.dim < 3 or cut_tolerance(setup) > FINE_IN_3D)
    growth = GAUGED_GROWTH if is_coarse else GROWTH
    fewest = FEWEST_IF_STEADY if question.analysis == STEADY.analysis else FEWEST_SLABS
    return cut.grid(domain, cells[domain.dim], growth, fewest[domain.dim])
