"""Poisson's equation on a cube, with FEniCSx 0.10 or later. It knows nothing of pipegpu:

python poisson_fenicsx.py
python -m pipegpu --replace-pc poisson_fenicsx.py
"""

import time

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI


def main() -> None:
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 32, 32, 32)
    space = fem.functionspace(cube, ("Lagrange", 2))
    cube.topology.create_connectivity(2, 3)
    boundary = fem.locate_dofs_topological(space, 2, mesh.exterior_facet_indices(cube.topology))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    problem = LinearProblem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, boundary, space)],
        petsc_options_prefix="poisson_",
        petsc_options={"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8},
    )

    start = time.perf_counter()
    solution = problem.solve()
    seconds = time.perf_counter() - start
    peak = cube.comm.allreduce(solution.x.array.max(), MPI.MAX)
    if cube.comm.rank == 0:
        print(f"{problem.solver.its} iterations, {seconds:.2f} s with assembly, peak {peak:.7f}")


if __name__ == "__main__":
    main()
