"""petsc4py takes the plugin from the command line, or from PETSC_OPTIONS:

python3 options_only.py -dll_append /prefix/lib/libpipegpu.so -ksp_type pipegmres-gpu
"""

import sys

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402  (PETSc reads its options at this import)


def main() -> None:
    n = 1000
    matrix = PETSc.Mat().createAIJ([n, n], nnz=2)
    for row in range(*matrix.getOwnershipRange()):
        matrix[row, row] = 2.5
        if row > 0:
            matrix[row, row - 1] = -1
    matrix.assemble()
    x, b = matrix.createVecs()
    x.set(1)
    matrix.mult(x, b)

    ksp = PETSc.KSP().create()
    ksp.setOperators(matrix)
    ksp.setFromOptions()
    ksp.solve(b, x)

    x.shift(-1)
    error = x.norm(PETSc.NormType.INFINITY)
    PETSc.Sys.Print(f"largest error {error:.1e}")
    if not error < 1e-3:
        sys.exit("The solution is wrong")


if __name__ == "__main__":
    main()
