// libFuzzer's entry point: any bytes give a well-formed matrix or an InputError, and nothing else.
#include "tools/reader_fuzzer.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "systems/input_error.hpp"
#include "systems/matrix_file.hpp"
#include "tools/memory_file.hpp"

namespace {

using namespace pipegpu::systems;

void require(bool condition, const char* property) {
  if (!condition) throw std::logic_error(std::string("the reader broke its promise: ") + property);
}

void requireFinite(const std::vector<double>& values) {
  for (const double value : values) require(std::isfinite(value), "finite values");
}

void requireWellFormed(const SparseRows& rows) {
  require(rows.rowCount() > 0, "at least one row");
  require(rows.columns.size() == rows.values.size(), "a value for each column");
  require(rows.starts.back() == static_cast<int>(rows.columns.size()),
          "rows that hold all entries");
  require(std::is_sorted(rows.starts.begin(), rows.starts.end()), "rows in order");
  for (int row = 0; row < rows.rowCount(); ++row) {
    const auto begin = rows.columns.begin() + rows.starts[row];
    const auto end = rows.columns.begin() + rows.starts[row + 1];
    require(std::adjacent_find(begin, end, std::greater_equal<>()) == end, "ascending columns");
    require(begin == end || (*begin >= 0 && end[-1] < rows.rowCount()), "columns in range");
  }
  requireFinite(rows.values);
}

void allowInputError(const std::string& path, const std::function<void()>& read) try {
  read();
} catch (const InputError& error) {
  require(std::string(error.what()).rfind(path + ":", 0) == 0, "errors that name the file");
}

}  // namespace

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const pipegpu::test::MemoryFile file({reinterpret_cast<const char*>(data), size});
  const ReadLimits limits{1e7, size % 2 == 1, {}};
  allowInputError(file.path(), [&] { requireWellFormed(readSquareMatrix(file.path(), limits)); });
  allowInputError(file.path(), [&] {
    for (const auto& vector : readVectors(file.path(), 4, limits)) requireFinite(vector);
  });
  return 0;
}
