"""Check the main equations of Monthus's paper, on a chain and on a diffusion in a ball.

Each line gives an equation's labels in the paper's source, and the relative distance between its
two sides. See docs/paper.md.
"""

import numpy as np
from matplotlib.figure import Figure

import fpsusy as fp

ROUND_OFF = 1e-11  # on a chain
SOLVER = 1e-7  # in the ball, for what holds on any mesh
COARSE = 1e-2  # in the ball, for what takes a second derivative and holds as the order grows
COUNT = 4  # of modes: all of the chain's

chain = fp.JumpProcess.from_edges("ABBCCDDAAC", "BACBDCADCA", [9, 1, 4, 2, 6, 1, 8, 1, 1, 3])
ball = fp.Diffusion(fp.ball(size=1), ["-x - 2*y", "-y + 2*x", "-z"], order=6)
shares = []  # of its limit, for each distance


def distance(left, right):
    if isinstance(right, fp.Field):
        return (left - right).norm() / right.norm()
    return np.linalg.norm(left - right) / np.linalg.norm(right)


def show(equation, labels, on_chain, in_ball=None, ball_limit=SOLVER):
    cells = []
    for found, limit in [(on_chain, ROUND_OFF), (in_ball, ball_limit)]:
        if found is not None:
            shares.append(found / limit)
            cells.append(f"< {limit:.0e}" if found < limit else f"FAILS by {found:.0e}")
    print(f"  {equation:33}{labels:42}{'  '.join(cells)}")


def both(labels, ball_limit=SOLVER):
    """Check an equation on both processes. It is the docstring of a function of the process."""
    return lambda check: show(check.__doc__, labels, check(chain), check(ball), ball_limit)


def overlaps(lefts, rights):
    return np.array([[left.inner(right) for right in rights] for left in lefts])


steady = {process: process.steady() for process in (chain, ball)}
modes = {process: process.modes(COUNT) for process in (chain, ball)}
start = {chain: "A", ball: [0.3, 0.1, 0.2]}
vector = {chain: chain.vector_potential, ball: ball.vector_potential}

print(f"{'The generator and its spectrum':35}{'labels':42}chain    ball")


@both("Hfactor, spectralrl; Hfactordiff", COARSE)
def factorisation(process):
    """I†J r = E r"""
    r = modes[process].right[1]
    return distance(process.current(r).div(), modes[process].energies[1] * r)


@both("orthorl; orthorldiff")
def biorthogonality(process):
    """<l_n, r_m> = δ"""
    found = overlaps(modes[process].left, modes[process].right)
    return distance(found, np.eye(len(found)))


@both("rlzero; rlzerodiff")
def zero_mode(process):
    """r_0 = p*"""
    return distance(modes[process].right[0], steady[process].density)


@both("observablelm")
def one_exponential(process):
    """<l, p_t> = exp(-E t) <l, p_0>"""
    l = modes[process].left[1]
    early, late = process.evolve(start[process], [0.3, 0.5]).densities
    return distance(l.inner(late), np.exp(-0.2 * modes[process].energies[1]) * l.inner(early))


print("The steady current")


@both("current; jfokkerplanck")
def steady_current(process):
    """j* = J p*"""
    return distance(process.current(steady[process].density), steady[process].current)


@both("currentsteadydiv0; divjnoneqfokkerplanck", COARSE)
def no_divergence(process):
    """I† j* = 0"""
    j = steady[process].current
    return j.div().norm() / j.norm()


cycles = chain.cycles()
show(
    "j* = Σ cycles, or curl ω",
    "jsteadycyclesGamma; jnoneqcurl",
    distance(cycles.matrix @ cycles.currents, steady[chain].current.values),
    distance(ball.helmholtz(steady[ball].current).curl, steady[ball].current),
    COARSE,
)
equator = ball.circulation(lambda t: [np.cos(2 * np.pi * t), np.sin(2 * np.pi * t), 0])
show(
    "∮ A = ½ ln(rates), or ∫ B",
    "KolmogorovcirculationA; stokes",
    distance(chain.circulation(["A", "B", "C"]), np.log((9 * 4 * 3) / (1 * 2 * 1)) / 2),
    distance(equator, ball.magnetic_field.flux("z = 0")),
)

print("The partner, which moves currents")


@both("jn; spectralrrdiff")
def current_modes(process):
    """j_n = J r_n"""
    return distance(process.current(modes[process].right[1]), modes[process].currents[1])


@both("lnasgradient; spectralldiff")
def gradient_modes(process):
    """conj(E) i_n = I l_n"""
    found = modes[process]
    return distance(-found.left[1].grad(), np.conj(found.energies[1]) * found.gradients[1])


@both("spectrallinksnorma")
def biorthogonal_currents(process):
    """<i_n, j_m> = δ"""
    found = overlaps(modes[process].gradients, modes[process].currents)
    return distance(found, np.eye(len(found)))


@both("mastereqschroj; diffschroj")
def partner(process):
    """exp(-t JI†) j_n = exp(-E t) j_n"""
    j = modes[process].currents[1]
    later = process.evolve_current(j.real, [0.2]).currents[0]
    return distance(later, (np.exp(-0.2 * modes[process].energies[1]) * j).real)


print("The singular values of I")


@both("RfromL; RfromLdiff")
def singular_pair_of_i(process):
    """I scalar = value × vector"""
    svd = process.svd("I", 2)
    return distance(-svd.scalars[1].grad(), svd.values[1] * svd.vectors[1])


@both("SVDdaggerII; EigenLaplacianDiff", COARSE)
def laplacian(process):
    """I†I scalar = value² × scalar"""
    svd = process.svd("I", 2)
    return distance(-svd.scalars[1].grad().div(), svd.values[1] ** 2 * svd.scalars[1])


@both("discreteHelmhotz; Helmhotz")
def helmholtz(process):
    """A = I g + v0"""
    split = process.helmholtz(vector[process])
    return distance(split.solenoidal - split.potential.grad(), vector[process])


@both("annihIdagger; annidaggerI", COARSE)
def solenoidal(process):
    """I† v0 = 0"""
    rest = process.helmholtz(vector[process]).solenoidal
    return rest.div().norm() / rest.norm()


print("The singular values of J")


@both("RfromLJ; RfromLJdiff")
def singular_pair_of_j(process):
    """J scalar = value × vector"""
    svd = process.svd("J", 1)
    return distance(process.current(svd.scalars[0]), svd.values[0] * svd.vectors[0])


@both("JHelmhotz; HelmhotzJdiff")
def physical_part(process):
    """A = J k + u0"""
    split = process.split_current(vector[process])
    return distance(process.current(split.density) + split.unphysical, vector[process])


@both("annihJdagger; annidaggerIdiff")
def unphysical_part(process):
    """<u0, J r> = 0"""
    rest = process.split_current(vector[process]).unphysical
    j = modes[process].currents[1]
    return abs(rest.inner(j)) / (rest.norm() * j.norm())


@both("jpstarjstar; jpstarjstardiff")
def density_from_current(process):
    """p* = J⁺ j*"""
    return distance(process.split_current(steady[process].current).density, steady[process].density)


@both("rnpseudojn; rnpseudojndiff")
def mode_from_current(process):
    """r_n = J⁺ j_n"""
    found = modes[process]
    return distance(process.split_current(found.currents[1]).density, found.right[1])


print("The ring")
ring = fp.ring([1, 0.6], [0.4, -0.3])
exact = ring.exact
show("j*", "currentsteadyring", distance(ring.steady().current.values, exact.current))
show("E_q", "circulanteigenH", distance(ring.modes(5).energies, exact.energies))
for name, label in [("J", "SVDdaggerJJeigen"), ("I", "SVDdaggerIIeigen")]:
    found = ring.svd(name, 5).values
    show(f"singular values of {name}", label, distance(found, exact.singular_values(name)))

print("equations that fail:", sum(not share < 1 for share in shares))

figure = Figure(figsize=(8, 3), layout="constrained")
for ax, process, title in zip(figure.subplots(1, 2), modes, ["chain", "ball"], strict=True):
    fp.plot.spectrum(modes[process], ax=ax)
    ax.set_title(title)
figure.savefig("paper.png")
