// The same matrix as aijpipegpu and as stock AIJ, and the distances between the two.
#pragma once

#include <pipegpu.h>

#include <string>

#include "support/algebra.hpp"
#include "support/environment.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::test {

// Rows of 0 to 8 scattered entries, and row 1 full. With three unknowns a node, whole blocks.
struct Sample {
  PetscInt rows = 61;
  PetscInt columns = 61;
  PetscInt seed = 0;
  PetscInt blockSize = 1;
  bool lastRankOwnsAll = false;

  std::vector<Entry> row(PetscInt index) const;
};

// Sized, but without a type.
OwnedMat makeUntyped(const Sample& sample);
// Sets the entries without preallocating, and assembles.
void fillMatrix(Mat matrix, const Sample& sample);
OwnedMat makeSample(const Sample& sample, MatType type);

// Diffusion with varying coefficients on a square DMDA, of the type that -dm_mat_type names.
OwnedMat makeDiffusion(PetscInt side, PetscInt unknownsPerNode = 1);

struct Twins {
  explicit Twins(const Sample& sample = {})
      : ours(makeSample(sample, MATAIJPIPEGPU)), stock(makeSample(sample, MATAIJ)) {}

  void both(const std::function<void(Mat)>& action) const {
    action(ours);
    action(stock);
  }

  OwnedMat ours, stock;
};

std::string typeOf(Mat matrix);
// "seq" or "mpi" and the root, as suits PETSC_COMM_WORLD.
std::string worldType(const std::string& root);

enum class Side { domain, range };
// Entries between 1 and 3.
OwnedVec makeWave(Mat matrix, Side side, int seed = 0);

// The largest relative distance between the two matrices' results of MatMult, MatMultTranspose,
// and their Add forms with and without aliasing. NaN if any is.
double productsDistance(Mat matrix, Mat reference);
// Whether a MatMult launches a kernel on any rank.
bool multipliesOnDevice(Mat matrix);

}  // namespace pipegpu::test
