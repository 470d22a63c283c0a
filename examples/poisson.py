"""Poisson's equation on a cube, with petsc4py. One line turns pipegpu on.

python poisson.py            with pipegpu
python poisson.py stock      without
"""

import sys
import time

import numpy as np
import pipegpu
from petsc4py import PETSc

SIDE = 64


def laplacian() -> PETSc.Mat:
    """Seven points, with u = 0 around the cube."""
    matrix = PETSc.Mat().createAIJ(SIDE**3, nnz=(7, 3))
    rows = np.arange(*matrix.getOwnershipRange(), dtype=PETSc.IntType)[:, None]
    columns = [rows]
    for stride in (1, SIDE, SIDE**2):
        place = rows // stride % SIDE  # PETSc passes over the column -1
        columns += [np.where(place > 0, rows - stride, -1)]
        columns += [np.where(place < SIDE - 1, rows + stride, -1)]
    values = np.tile([6.0] + 6 * [-1.0], (len(rows), 1))
    matrix.setValuesRCV(rows, np.hstack(columns), values)
    matrix.assemble()
    return matrix


def main() -> None:
    if "stock" not in sys.argv:
        pipegpu.enable(replace_pc=True)

    matrix = laplacian()
    x, b = matrix.createVecs()
    b.set(1)
    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setType("cg")
    ksp.getPC().setType("gamg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=1e-8)

    start = time.perf_counter()
    ksp.solve(b, x)
    seconds = time.perf_counter() - start
    residual = (b - matrix * x).norm() / b.norm()
    PETSc.Sys.Print(f"{ksp.its} iterations, {seconds:.2f} s, residual {residual:.0e}")
    if not residual < 1e-6:
        sys.exit("The solution is wrong")


if __name__ == "__main__":
    main()
