"""The tuned constants of the choice of mesh and order, with reasons. Tables are by dimension."""

# Orders. In 1D and 2D high orders are cheap, and a step of two does not stall on a symmetry.
HIGHEST_ORDER = {1: 14, 2: 10, 3: 6}
FIRST_ORDER = {1: 8, 2: 6, 3: 4}  # with tol: with the two below it, it shows how the error falls
DEFAULT_ORDER = {1: 8, 2: 6, 3: 5}  # without: as high as is quick, because it is seldom raised
DOUBLE_STEP_FROM = 4  # the order from which, in 1D and 2D, the next is two away
QUICK_UNKNOWNS = 14_000  # the default order is the highest that stays under this; thrice with tol

# The bound, from the differences between three orders.
SAFETY = 1.5  # times the last difference, which is the error of the order below
SAFETY_IF_ROUGH = 2.5  # where a singularity may leave a higher order little to gain
SAFETY_OF_TRACES = 15.0  # the same for a flux, whose error may then go as 1 / √order
SAFETY_FROM_ABOVE = 0.5  # more, where the difference is to a higher order: the error itself
LUCKIEST = 1e-2  # orders can agree by chance, so no step is believed to gain more than this ...
LUCKIEST_AT_POINTS = 0.05  # ... or this, for a value at a point, which converges at half the rate
LUCKIEST_IF_STEEP = 0.5  # the same in very steep 3D cells, where quadrature errs and no order helps
SLOWEST_RATIO = 0.7  # of successive differences; a slower fall is taken for chance
UNKNOWN_RATIO = 0.43  # where there are only two orders: slow, so that the next step is a bold one
SKETCH_SLACK = 0.25  # of its distance from the highest order: how roughly a lower one may be known
SOLVER_SHARE = 0.05  # of tol, for quadrature
ACCURACIES = 1e-13, 1e-5  # the limits of that
FIXED_ORDER_ACCURACY = 1e-9  # where the user gave the order
FIXED_ORDER_SURFACES = {1: 1e-12, 2: 1e-7, 3: 1e-4}  # how closely they are followed then

# The climb.
MOST_STEPS = 60
SMOOTH = 0.25  # the ratio of errors from order to order, above which we suspect a singularity
ORDER_OPTIMISM = 10.0  # on a smooth problem the ratio keeps falling, which makes up so much
RESOLVED = 0.02  # an error below which its fall with the order and the width can be foreseen
MARGIN = {1: 10.0, 2: 4.0, 3: 1.0}  # on that foresight: a miss costs a whole solve
ROUGH_RATE = 4.0  # of the error in the cell width, assumed until then ...
ROUGH_REDUCTION = 30.0  # ... and the most that one refinement then aims for
UNRESOLVED = 0.2  # an error above which it does not fall regularly at all
STALLED_STEPS = 5  # without halving the error, after which a small one is taken for round-off
STALLS_BELOW = 1e-7
LEAST_ERROR = 2e-12  # no tolerance below this is pursued
WORST_ENTRIES = 3  # of a goal, for which the adjoint problem is solved
PATIENCE = 16.0  # times the work of the first attempt, before a hopeless gauge lets the next try
MERIT = 0.25  # the power of its error by which a gauge's work is discounted
SETBACK = 3.0  # the factor on a gauge's work for each attempt that failed, or lost ground
HOPELESS = 8.0  # times the budget: a foreseen need at which the climb ends early
MEMORY_SHARE = 0.5  # of the machine's, for the factors and the matrices of one solve
BYTES_PER_UNKNOWN = {1: 1.5e5, 2: 18e3, 3: 30e3}  # measured at order 6 in 3D; else more, for time
SINGULAR_CELLS = 1e-3  # of their base cell's volume: an error in smaller ones needs more layers

# What is kept for later questions.
KEPT_UNKNOWNS = 40_000  # in all the operators that keep their factors, besides the last
KEPT_LAYOUTS = 4
COLLECT_FROM = 14_000  # unknowns, before which the garbage of earlier solves is freed

# The first mesh, as a part of a shape's default cells on each axis. With tol it starts coarse;
# coarsest in a box at equilibrium, where φ tells exactly what is needed.
COARSE_SHAPE = 0.67
COARSE_BOX = 0.45
COARSE_EXACT_BOX = 0.2
DEEP_START = 8.0  # below the top of its well: from there a density is nothing like exp(φ)
HOPELESS_START = 30.0  # from there, round-off in the polynomial factor outweighs the start

# Grading to φ. Its range along an edge at the top of a well is 7 deviations of a Gaussian; or
# 10 in 3D, if a tolerance will refine further wherever that is not enough.
SPAN = 25.0
FIRST_SPAN = 55.0
TAIL_SPAN = 16.0  # in any cell, where the tails are read too: then no weight is floored
STEEP = 25.0  # the range of φ in a cell from which false modes are possible
MILD = 20.0  # a steepness that a rule follows at little cost
FEW_CELLS = 200  # up to here, halving cells costs less than the larger rule that they would need
LOW_PASS = 3.0  # a pass lower than this is no barrier
HIGH_PASS = 10.0  # over one that is higher, a density with no gauge needs too many cells
RIDGE = 12.0  # a barrier shapes the slow modes as far as φ is within this of its pass
RIDGE_BEND = 12.0  # times tol^(1/3): the φ'' h² / 2 at which the error at order 3 is tol
RIDGE_SLACK = {1: 8, 2: 4, 3: 1}  # in a box, for the higher orders that are at hand
HIGHEST_PASS = 600.0  # a rate over a higher one is no float
HULL_DEPTH = 32.0  # down to which a box's own cells reach; one slab on each side holds the rest
DEAD = 45.0  # cells this far below the top of their well carry nothing that a float can see
MOST_GRADED_CELLS = {1: 5000, 2: 40_000, 3: 15_000}
MOST_TAIL_CELLS = {1: 1000, 2: 3000, 3: 3000}  # beyond these, the flat gauge is tried first
MOST_FITTED_CELLS = {1: 2000, 2: 1200, 3: 4000}  # a fit that needs more is a poor one
EARLY_CELLS = {1: 2000, 2: 400, 3: 2000}  # and so is one that needs more than these, if ...
CARRIED = {1: 5.0, 2: 1.5, 3: 5.0}  # ... the current outweighs the confinement by this, in squares
MOST_ROUNDS = 40

# Weak noise out of equilibrium, where the least action grades the first mesh.
WEAK_NOISE = 100.0  # the Péclet number over the whole domain, from which that is tried
BELOW_PASS = 15.0  # how far beyond the deepest pass it is followed: errors there are e^-15
ACTION_RISE = {2: 14.0, 3: 22.0}  # along an edge. In 2D hardly a cell then needs a floor
FLAT_RISE = 11.0  # the same with no gauge, where the polynomials must follow it
ACTION_SLACK = 1.2  # by so much an edge may exceed those, which saves rounds
MOST_ACTION_ROUNDS = 6
MOST_ACTION_CELLS = {2: 6000, 3: 12_000}
ACTION_SWIRL = 3.2  # beyond it the current outweighs the confinement, and S is too rough a gauge
FIT_ERROR = 1.0  # in φ on the way to a pass: a fit that errs less is better than S
WORST_FIT = 15.0  # the range of a fitted φ + S, beyond which finer cells do not mend the fit

# Layers at a wall that the drift runs into, with no gauge.
OUTFLOW_WIDTHS = 300.0  # of the layer: a cell that is wider than so many has false modes
OUTFLOW_RATIO = 0.15  # of each cell to the last
MOST_OUTFLOW_LAYERS = 4

# Narrow features of the coefficients.
FEATURE_DEGREE = 5  # what a polynomial of this degree follows along an edge is no feature
FEATURE_SAMPLES = 20_000  # over all edges, though each gets at least 16
FEATURE_EDGES = 30_000
FEATURE_ROUNDS = 14
