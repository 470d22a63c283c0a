// A sparse matrix as a list of entries, and as compressed rows.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace pipegpu::systems {

// Indices start at 0.
struct Triplet {
  int row;
  int column;
  double value;
};

// In any order; entries in the same place add up.
struct Triplets {
  int rows = 0;
  int columns = 0;
  std::vector<Triplet> entries;

  // A dense format's zeros are dropped, except on the diagonal, which factorisations need.
  void addDense(int row, int column, double value) {
    if (value != 0 || row == column) entries.push_back({row, column, value});
  }
};

// Adds sign * (j, i) for each (i, j) outside the diagonal's blocks.
void addMirrorImages(std::vector<Triplet>& entries, double sign, int blockSize = 1);

// What a file was asked for, and any right-hand sides that come with a matrix
struct FileContents {
  Triplets main;
  std::optional<Triplets> rightSides = std::nullopt;
  std::vector<std::string> notes = {};  // what the user should know of how it was read
  bool isFromPetsc = false;
};

// Columns ascend within a row and do not repeat.
struct SparseRows {
  std::vector<int> starts{0};
  std::vector<int> columns;
  std::vector<double> values;

  int rowCount() const { return static_cast<int>(starts.size()) - 1; }
  void endRow() { starts.push_back(static_cast<int>(columns.size())); }
};

// Adds repeated entries in the order of the list, so that a symmetric list gives symmetric bits.
SparseRows compress(Triplets triplets);

}  // namespace pipegpu::systems
