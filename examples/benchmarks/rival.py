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


def with_ngsolve(problem):
    cells, order, hexahedra, shift, count = problem.ngsolve
    with ng.TaskManager():
        if problem.corners:
            lower, extent = problem.corners[0], np.ptp(problem.corners, axis=0)
            mesh = MakeStructured3DMesh(
                hexahedra, *cells, mapping=lambda *t: tuple(lower + extent * t)
            )
        else:
            mesh = ng.Mesh(occ.OCCGeometry(occ.Sphere((0, 0, 0), 1)).GenerateMesh(maxh=cells))
            mesh.Curve(order)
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
