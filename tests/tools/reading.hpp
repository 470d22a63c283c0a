// What the tests of the readers share.
#pragma once

#include <gtest/gtest.h>
#include <zlib.h>

#include "systems/input_error.hpp"
#include "systems/matrix_file.hpp"
#include "tools/memory_file.hpp"

namespace pipegpu::test {

using namespace systems;
using Values = std::vector<double>;

inline std::string market(const std::string& flavour, const std::string& body) {
  return "%%MatrixMarket matrix " + flavour + "\n" + body;
}
inline std::string general(const std::string& body) {
  return market("coordinate real general", body);
}

// One matrix as text and row by row
inline std::string sampleText() { return general("2 2 3\n1 1 1.5\n2 1 -2\n2 2 4\n"); }
inline Values sampleValues() { return {1.5, 0, -2, 4}; }

inline std::string gzipped(const std::string& bytes) {
  const MemoryFile file;
  gzFile stream = gzopen(file.path().c_str(), "wb");
  gzwrite(stream, bytes.data(), bytes.size());
  gzclose(stream);
  return file.bytes();
}

inline Values dense(const std::string& bytes, const ReadLimits& limits = {}) {
  const SparseRows rows = readSquareMatrix(MemoryFile(bytes).path(), limits);
  const int n = rows.rowCount();
  Values values(n * n);
  for (int i = 0; i < n; ++i) {
    for (int k = rows.starts[i]; k < rows.starts[i + 1]; ++k) {
      values[i * n + rows.columns[k]] = rows.values[k];
    }
  }
  return values;
}

inline Vectors rightSidesOf(const std::string& bytes) {
  Vectors rightSides;
  readSquareMatrix(MemoryFile(bytes).path(), {}, &rightSides);
  return rightSides;
}

inline Values vectorOfThree(const std::string& bytes) {
  return readVectors(MemoryFile(bytes).path(), 3).at(0);
}

// Whether the error message is the file's name followed by `expected` and anything else.
inline testing::AssertionResult isRefused(const std::string& bytes, const std::string& expected,
                                          const ReadLimits& limits = {}) {
  const MemoryFile file(bytes);
  try {
    if (limits.vectorLength) {
      readVectors(file.path(), *limits.vectorLength, limits);
    } else {
      readSquareMatrix(file.path(), limits);
    }
  } catch (const InputError& error) {
    const std::string message = error.what();
    return testing::AssertionResult(message.rfind(file.path() + expected, 0) == 0) << message;
  }
  return testing::AssertionFailure() << "it was accepted";
}

}  // namespace pipegpu::test
