#include "systems/system_finder.hpp"

#include <algorithm>

#include "systems/input_error.hpp"

namespace pipegpu::systems {

void SystemFinder::addMatrix(Triplets matrix) {
  if (matrix.rows != matrix.columns) return addVector(std::move(matrix));
  hasPassedOver_ |= matrix_.has_value();
  if (!matrix_) matrix_ = std::move(matrix);
}

void SystemFinder::addVector(Triplets vector) {
  const bool isNew = std::none_of(sides_.begin(), sides_.end(),
                                  [&](const Triplets& side) { return side.rows == vector.rows; });
  hasPassedOver_ |= !isNew;
  if (isNew) sides_.push_back(std::move(vector));
}

std::optional<std::size_t> SystemFinder::fittingSide() const {
  const std::int64_t length = limits_.vectorLength.value_or(matrix_ ? matrix_->rows : -1);
  for (std::size_t at = 0; at < sides_.size(); ++at) {
    const Triplets& side = sides_[at];
    if (length == ReadLimits::anyLength || (side.rows == length && side.columns <= length))
      return at;
  }
  return std::nullopt;
}

bool SystemFinder::isDone() const { return fittingSide().has_value(); }

FileContents SystemFinder::take(bool hasMore) {
  const std::optional<std::size_t> side = fittingSide();
  FileContents contents;
  if (limits_.vectorLength) {
    if (sides_.empty())
      throw BadContent(matrix_ ? "no vector follows the matrix" : "it holds no vector's entries");
    contents.main = std::move(sides_[side.value_or(0)]);
  } else if (matrix_) {
    contents.main = std::move(*matrix_);
    if (side) contents.rightSides = std::move(sides_[*side]);
  } else if (!sides_.empty() && sides_[0].columns > 1) {
    contents.main = std::move(sides_[0]);  // to be refused for its shape
  } else {
    throw BadContent(sides_.empty() ? "it holds no matrix's entries"
                                    : "it holds a vector, and no matrix; that goes after -rhs");
  }
  limits_.checkShape(contents.main.rows, contents.main.columns);
  contents.isFromPetsc = true;
  if (hasMore || hasPassedOver_)
    contents.notes.emplace_back(
        "it holds further matrices or vectors; the first that fit are used");
  return contents;
}

}  // namespace pipegpu::systems
