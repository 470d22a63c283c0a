"""Systems that the benchmark programs do not make themselves, written as PETSc binary files."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import Delaunay

Matrix = Any  # SciPy has no type annotations
PETSC_MATRIX_ID = 1211216


def delaunay_poisson(dimensions: int, side: int) -> Matrix:
    """Linear elements on a Delaunay mesh, in reverse Cuthill-McKee order, with u = 0 outside.

    One node lies anywhere in the middle four fifths of each cell of a grid, which avoids clusters.
    """
    cells = np.indices((side + 2,) * dimensions).reshape(dimensions, -1).T
    points = cells + np.random.default_rng(side).uniform(-0.4, 0.4, cells.shape)
    inside = np.all((cells > 0) & (cells <= side), axis=1)
    simplices = Delaunay(points).simplices
    simplices = simplices[inside[simplices].any(axis=1)]

    edges = points[simplices[:, 1:]] - points[simplices[:, :1]]
    gradients = np.linalg.inv(edges).transpose(0, 2, 1)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    volumes = np.abs(np.linalg.det(edges)) / math.factorial(dimensions)
    local = volumes[:, None, None] * (gradients @ gradients.transpose(0, 2, 1))
    rows = np.broadcast_to(simplices[:, :, None], local.shape).ravel()
    columns = np.broadcast_to(simplices[:, None, :], local.shape).ravel()
    shape = (len(points), len(points))  # the last corners may be in no simplex that is kept
    matrix = sparse.csr_matrix((local.ravel(), (rows, columns)), shape=shape)[inside][:, inside]
    matrix = (matrix + matrix.T) / 2
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    return matrix[order][:, order]


def stencil(side: int) -> Matrix:
    """The seven-point Laplacian."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sparse.kronsum(sparse.kronsum(line, line), line)


def convection(side: int) -> Matrix:
    """-Δu / 200 + w·∇u on the unit square, for a wind that circles, with upwind differences."""
    step = 1 / (side + 1)
    y, x = (np.indices((side, side)).reshape(2, -1) + 1) * 2 * step - 1
    identity = sparse.identity(side)
    behind = sparse.diags([-1.0, 1.0], [-1, 0], (side, side)) / step
    matrix = sparse.csr_matrix((side**2, side**2))
    for wind, back in (
        (2 * y * (1 - x**2), sparse.kron(identity, behind, "csr")),
        (-2 * x * (1 - y**2), sparse.kron(behind, identity, "csr")),
    ):
        matrix += sparse.diags(np.maximum(wind, 0) + 0.005 / step) @ back
        matrix += sparse.diags(np.maximum(-wind, 0) + 0.005 / step) @ back.T
    return matrix


FAMILIES: dict[str, Callable[[int], Matrix]] = {
    "triangles": lambda side: delaunay_poisson(2, side),
    "tetrahedra": lambda side: delaunay_poisson(3, side),
    "stencil": stencil,
    "convection": convection,
}


def write_mesh(name: str, folder: Path) -> Path:
    """`name` is a family and its nodes a side, such as triangles:256."""
    family, side = name.split(":")
    matrix = sparse.csr_matrix(FAMILIES[family](int(side)))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{family}-{side}.petsc"
    header = [PETSC_MATRIX_ID, *matrix.shape, matrix.nnz]
    integers = np.concatenate([header, np.diff(matrix.indptr), matrix.indices])
    path.write_bytes(integers.astype(">i4").tobytes() + matrix.data.astype(">f8").tobytes())
    return path
