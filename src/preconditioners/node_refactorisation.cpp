// The rows of a node are the lanes of a short vector, so each product serves them all.
#include <algorithm>

#include "preconditioners/refactorisation.hpp"

namespace pipegpu {

class Refactorisation::NodeRun {
 public:
  NodeRun(Refactorisation& plan, Real* factor)
      : rows_(plan.rows_.data()),
        groupSize_(plan.groupSizes_.data()),
        count_(plan.counts_.data()),
        product_(plan.products_.data()),
        pivots_(plan.pivots_.data()),
        factor_(factor),
        lower_(factor) {}

  template <bool isCholesky>
  bool factorise(const Pattern& matrix, const Real* entries, PivotTest test) {
    for (int row = 0; row < matrix.rows; row += size_) {
      const int lower = rows_[row].lower, length = matrix.length(row);
      size_ = rows_[row].restOfNode;
      load(entries + matrix.rowStarts[row], isCholesky ? lower : 0, length);
      for (int k = 0; k < lower; k += *groupSize_++) {
        const Index earlier = matrix.row(row)[k];
        if (*groupSize_ == 3) {
          takeEarlierRows<isCholesky, 3>(earlier, k);
        } else if (*groupSize_ == 1) {
          takeEarlierRows<isCholesky, 1>(earlier, k);
        } else if (*groupSize_ == 2) {
          takeEarlierRows<isCholesky, 2>(earlier, k);
        } else {
          takeEarlierRows<isCholesky, mostNodeRows>(earlier, k);
        }
      }
      for (int lane = 0; lane < size_; ++lane) {
        if (!finishRow<isCholesky>(row + lane, lane, test)) return false;
      }
    }
    return true;
  }

 private:
  // Two halves, each of which fits any CPU's registers
  struct Lanes {
    using Half = Real __attribute__((vector_size(2 * sizeof(Real))));
    Half halves[2];

    template <class Lane>
    static Lanes of(Lane lane) {
      return {{Half{lane(0), lane(1)}, Half{lane(2), lane(3)}}};
    }
    Real operator[](int lane) const { return halves[lane / 2][lane % 2]; }
    Lanes operator*(Real factor) const { return {{halves[0] * factor, halves[1] * factor}}; }
    void operator-=(const Lanes& other) {
      halves[0] -= other.halves[0], halves[1] -= other.halves[1];
    }
  };

  // Spare lanes repeat the last row.
  Offset rowOfLane(int lane) const { return std::min(lane, size_ - 1); }

  void load(const Real* given, int first, int length) {
    for (int k = first; k < length; ++k)
      work_[k] = Lanes::of([&](int lane) { return given[rowOfLane(lane) * length + k]; });
  }

  // `count` rows of one node, from `earlier` on, which is the column at `place`
  template <bool isCholesky, int count>
  void takeEarlierRows(Index earlier, int place) {
    const Product *const begin = product_, *const end = product_ += *count_++;
    Lanes multipliers[count];
    const Real* shared[count];  // their entries beyond the last of these rows
#pragma GCC unroll 4
    for (int k = 0; k < count; ++k) {
      const Row row = rows_[earlier + k];
      const Real* upper = factor_ + row.upperAt;
      shared[k] = upper + (count - 1 - k);
      if (isCholesky) {
        const Real* mirrored = shared[k] + begin->from;
        multipliers[k] =
            Lanes::of([&](int lane) { return mirrored[rowOfLane(lane)]; }) * pivots_[earlier + k];
        continue;
      }
      work_[place + k] = multipliers[k] = work_[place + k] * upper[row.upper];
      for (int later = k + 1; later < count; ++later)
        work_[place + later] -= multipliers[k] * upper[later - k - 1];
    }
    for (const Product* next = begin; next != end; ++next) {
      const Product product = *next;
      Lanes sum = work_[product.to];
#pragma GCC unroll 4
      for (int k = 0; k < count; ++k) sum -= multipliers[k] * shared[k][product.from];
      work_[product.to] = sum;
    }
  }

  // Stores the row, and takes it from the node's later ones. The earlier lanes are of no more use.
  template <bool isCholesky>
  bool finishRow(int row, int lane, PivotTest test) {
    const Row own = rows_[row];
    Real others = 0;
    for (int k = 0; !isCholesky && k < own.lower; ++k)
      others += std::abs(*lower_++ = work_[k][lane]);

    Lanes* const rest = work_ + own.lower;
    const Real pivot = rest[0][lane], inverse = 1 / pivot;
    const auto mirrored = [&](int other) {
      return rest[std::max<Offset>(rowOfLane(other) - lane, 0)][lane];
    };
    const Lanes multipliers = (isCholesky ? Lanes::of(mirrored) : rest[0]) * inverse;
    rest[0] = multipliers;
    Real* upper = factor_ + own.upperAt;
    for (int k = 0; k < own.upper; ++k) {
      const Real entry = rest[k + 1][lane];
      upper[k] = isCholesky ? -entry * inverse : entry;
      others += std::abs(entry);
      rest[k + 1] -= multipliers * entry;
    }
    upper[own.upper] = inverse;
    if (isCholesky) pivots_[row] = pivot;
    return test.passes(pivot, others);
  }

  const Row* const rows_;
  const std::uint8_t *groupSize_, *count_;
  const Product* product_;
  Real *const pivots_, *const factor_, *lower_;
  int size_ = 1;
  Lanes work_[longestRow] = {};
};

bool Refactorisation::runNodes(const Pattern& matrix, const Real* entries, PivotTest test,
                               Real* factor) {
  NodeRun run(*this, factor);
  return isCholesky_ ? run.factorise<true>(matrix, entries, test)
                     : run.factorise<false>(matrix, entries, test);
}

}  // namespace pipegpu
