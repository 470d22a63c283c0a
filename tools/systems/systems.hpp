// Linear systems from files and from finite-element meshes.
//
// Every function is collective and raises its errors on every rank. Matrices are assembled MATAIJ
// on PETSc's default row distribution, and their entries do not depend on the number of ranks.
#pragma once

#include <petscmat.h>

#include <string>

#include "systems/matrix_file.hpp"

namespace pipegpu::systems {

// Reads a square matrix from a file in any format of docs/compare.md. Only rank 0 opens the file.
PetscErrorCode loadMatrix(MPI_Comm comm, const std::string& path, Mat* matrix);
// Also any right-hand sides that come with it. Other ranks than 0 get as many, but empty.
PetscErrorCode loadSystem(MPI_Comm comm, const std::string& path, Mat* matrix, Vectors* rightSides,
                          Interpretation* interpretation = nullptr);

// Reads the vectors of such a file, which must have the matrix's length, likewise.
PetscErrorCode loadVectors(const std::string& path, Mat matrix, Vectors* vectors,
                           Interpretation* interpretation = nullptr);

// Fills a vector with rank 0's values.
PetscErrorCode dealOut(const std::vector<double>& whole, Vec vector);

// -Δu on the unit square with u = 0 on the boundary: linear elements on jittered triangles,
// nodesPerSide² unknowns, 7 entries a row. Symmetric positive definite.
PetscErrorCode createPoisson2d(MPI_Comm comm, PetscInt nodesPerSide, Mat* matrix);

// Linear elasticity on the unit cube with one face clamped: linear elements on jittered tetrahedra,
// 3 nodesPerSide³ unknowns, 15 full 3×3 blocks a row. Symmetric positive definite.
PetscErrorCode createElasticity3d(MPI_Comm comm, PetscInt nodesPerSide, Mat* matrix);
// Gives that matrix its near-null space.
PetscErrorCode setRigidBodyModes(Mat elasticity, PetscInt nodesPerSide);

}  // namespace pipegpu::systems
