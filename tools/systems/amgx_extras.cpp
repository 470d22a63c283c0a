#include "systems/amgx_extras.hpp"

#include <algorithm>

#include "systems/input_error.hpp"
#include "systems/numbers.hpp"

namespace pipegpu::systems {

void AmgxExtras::noteComment(const std::vector<std::string_view>& words) {
  if (words.empty() || (words[0] != "amgx" && words[0] != "nvamg")) return;
  for (const std::string_view word : words) {
    hasDiagonal_ |= word == "diagonal";
    hasRightSide_ |= word == "rhs";
    hasSolution_ |= word == "solution";
    if (word == "base0") firstIndex_ = 0;
    if (word.find_first_not_of("0123456789") != word.npos) continue;
    const std::int64_t size = parseInteger(word);
    if (size < 1 || size > 1000)
      throw BadContent("AmgX's block size " + quote(word) + " is out of range");
    blockSize_ = static_cast<int>(size);
  }
}

std::size_t AmgxExtras::mostValues(int rows) const {
  return diagonalValues(rows) + vectors() * (rows + 1UL);
}

void AmgxExtras::addValues(const std::vector<double>& values, FileContents& contents) const {
  const int rows = contents.main.rows;
  const std::size_t most = mostValues(rows), vectorsAt = diagonalValues(rows);
  const bool hasLengths = vectors() > 0 && values.size() == most && values[vectorsAt] == rows;
  if (!hasLengths && values.size() != most - vectors()) {
    throw BadContent("AmgX's comment promises " + std::to_string(most - vectors()) +
                     " values after the entries, but there are " + std::to_string(values.size()));
  }
  if (hasDiagonal_) {
    if (rows % blockSize_ != 0) throw BadContent("AmgX's block size does not divide the rows");
    std::vector<Triplet>& entries = contents.main.entries;
    const auto isOnDiagonal = [&](const Triplet& entry) {
      return entry.row / blockSize_ == entry.column / blockSize_;
    };
    entries.erase(std::remove_if(entries.begin(), entries.end(), isOnDiagonal), entries.end());
    for (std::size_t at = 0; at < vectorsAt; ++at) {
      const int row = static_cast<int>(at / blockSize_);
      entries.push_back(
          {row, row - row % blockSize_ + static_cast<int>(at % blockSize_), values[at]});
    }
  }
  if (!hasRightSide_) return;
  Triplets& b = contents.rightSides.emplace(Triplets{rows, 1, {}});
  for (int row = 0; row < rows; ++row)
    b.entries.push_back({row, 0, values[vectorsAt + (hasLengths ? 1 : 0) + row]});
}

}  // namespace pipegpu::systems
