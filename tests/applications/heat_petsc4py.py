"""Implicit steps of the heat equation on a rod, as a petsc4py user would write them.

The script knows nothing of the plugin. The step size, and so the matrix, changes at each step.
"""

import sys

import petsc4py

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402  (PETSc starts on import, after it has the options)

POINTS = 80


def assemble(matrix, step):
    """I + step * (-1, 2, -1)"""
    for row in range(*matrix.getOwnershipRange()):
        for column in range(max(row - 1, 0), min(row + 2, POINTS)):
            matrix[row, column] = 1 + 2 * step if column == row else -step
    matrix.assemble()


def main():
    matrix = PETSc.Mat().create()
    matrix.setSizes([POINTS, POINTS])
    matrix.setType(PETSc.Mat.Type.AIJ)
    matrix.setFromOptions()
    matrix.setPreallocationNNZ((3, 2))
    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setFromOptions()

    temperature, previous = matrix.createVecs()
    temperature.set(1)
    for step in (1, 2, 4):
        assemble(matrix, step)
        temperature.copy(previous)
        solver.solve(previous, temperature)


if __name__ == "__main__":
    main()
