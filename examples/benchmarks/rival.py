"""The same energies from NGSolve: plain Galerkin, two threads, and shift-invert with PARDISO."""

import ngsolve as ng
import numpy as np
import pypardiso
from netgen import occ
from ngsolve.meshes import MakeStructured3DMesh
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs

ng.SetNumThreads(2)
factors = pypardiso.PyPardisoSolver(mtype=1)  # made once, because finding its library is slow


def layered_corner(size):
    """Three layers of cells towards the re-entrant edges, which meet at the origin."""
    solid = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((-1, -1, -1), (0, 0, 0))
    for edge in solid.edges:
        edge.hpref = np.isclose(np.linalg.norm(list(edge.center)), 0.5)
    for vertex in solid.vertices:
        vertex.hpref = np.allclose(list(vertex.p), 0)
    mesh = ng.Mesh(occ.OCCGeometry(solid).GenerateMesh(maxh=size))
    mesh.RefineHP(3, factor=0.2)
    return mesh


def mesh_of(problem):
    cells, order, hexahedra = problem.ngsolve[:3]
    if problem.without:
        return layered_corner(cells)
    if problem.corners:
        lower = problem.corners[0]
        extent = np.ptp(problem.corners, axis=0)
        return MakeStructured3DMesh(hexahedra, *cells, mapping=lambda *t: tuple(lower + extent * t))
    return ng.Mesh(occ.OCCGeometry(occ.Sphere((0, 0, 0), 1)).GenerateMesh(maxh=cells)).Curve(order)


def window_time(height):
    """From the centre of the unit ball to its cap above this height, with six layers at the rim."""
    ball = occ.Sphere((0, 0, 0), 1)
    cap = occ.HalfSpace((0, 0, height), (0, 0, -1))
    solid = occ.Glue([ball * cap, ball - cap])
    solid.faces.Max(occ.Z).name = "window"
    for edge in solid.edges:
        if np.isclose(edge.center[2], height):
            edge.maxh = 0.025
            edge.hpref = 1
    with ng.TaskManager():
        mesh = ng.Mesh(occ.OCCGeometry(solid).GenerateMesh(maxh=0.5, grading=0.3))
        mesh.RefineHP(6, factor=0.25)
        mesh.Curve(4)
        space = ng.H1(mesh, order=4, dirichlet="window")
        u, v = space.TnT()
        laplacian = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble()
        inverse = laplacian.mat.Inverse(space.FreeDofs(), inverse="sparsecholesky")
        time = ng.GridFunction(space)
        time.vec.data = inverse * ng.LinearForm(v * ng.dx).Assemble().vec
    return time(mesh(0, 0, 0))


def with_ngsolve(problem):
    _, order, _, shift, count = problem.ngsolve
    with ng.TaskManager():
        mesh = mesh_of(problem)
        u, v = ng.H1(mesh, order=order).TnT()
        spread = ng.CF(tuple(problem.diffusion[i] * ng.grad(u)[i] for i in range(3)))
        flow = spread - u * ng.CF(problem.force(ng.x, ng.y, ng.z, ng))
        forms = [
            ng.BilinearForm(f * ng.dx).Assemble()
            for f in (flow * ng.grad(v) - shift * u * v, u * v)
        ]
    shifted, mass = (sparse.csr_matrix(form.mat.CSR(), copy=True) for form in forms)
    factors.factorize(shifted)
    factors.set_phase(33)  # the public solve would compare the whole matrix on every call
    step = LinearOperator(
        mass.shape, lambda x: factors._call_pardiso(shifted, mass @ x), dtype=float
    )
    inverses = eigs(
        step, count, v0=np.cos(np.arange(mass.shape[0])), tol=1e-7, return_eigenvectors=False
    )
    factors.free_memory(everything=True)
    return shift + 1 / inverses
