// The solvers' listings, as the host sees them: see kernels/schedules/listing.h.
#pragma once

#include <algorithm>
#include <initializer_list>
#include <optional>

#include "device/kernel.hpp"

namespace pipegpu {

struct Stage {
  enum class Kind { pass, update, product, summary } kind;
  SumRange sums = noSums();
  Operands operands{};
};

inline Stage describeStage(Kernel kernel, const Step& step) {
  switch (kernel) {
#define PASS(name, sums) \
  case Kernel::name:     \
    return {Stage::Kind::pass, sums};
#define UPDATE(name, Scalars, begin, sums) \
  case Kernel::name:                       \
    return {Stage::Kind::update, sums};
#define PRODUCT(name, operands, sweepRows, sums) \
  case Kernel::name:                             \
    return {Stage::Kind::product, sums, operands};
#include "kernels/schedules/listing.h"  // NOLINT(bugprone-branch-clone)
    default:
      return {Stage::Kind::summary};
  }
}

class Sequence {
 public:
  constexpr Sequence(std::initializer_list<Kernel> stages, std::optional<Kernel> inOneLaunch = {})
      : inOneLaunch_(inOneLaunch) {
    for (const Kernel stage : stages) stages_[length_++] = stage;
  }

  int length() const { return length_; }
  // The index that follows this stage's
  int after(Kernel stage) const {
    return static_cast<int>(std::find(stages_, stages_ + length_, stage) - stages_) + 1;
  }
  // After the last stage comes the first again.
  Kernel operator[](int index) const { return stages_[index == length_ ? 0 : index]; }
  std::optional<Kernel> inOneLaunch() const { return inOneLaunch_; }

 private:
  Kernel stages_[8] = {};
  int length_ = 0;
  std::optional<Kernel> inOneLaunch_;
};

#define THEN(stage) Kernel::stage,
#define SEQUENCE(name, stages) inline constexpr Sequence name({stages});
#define FUSED_SEQUENCE(name, stages) inline constexpr Sequence name({stages}, Kernel::name);
#include "kernels/schedules/listing.h"

}  // namespace pipegpu
