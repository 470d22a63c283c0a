// What a multigrid needs of the other ranks.
#pragma once

#include <memory>
#include <vector>

#include "kernels/arguments.h"

namespace pipegpu {

// A run of an array's items that goes to a rank, or comes from it
struct Route {
  int rank;
  Offset first, count;
};
using Routes = std::vector<Route>;

class Ranks {
 public:
  virtual ~Ranks() = default;

  virtual int rank() const = 0;
  virtual int count() const = 0;
  virtual void sum(double* values, int count) = 0;
  virtual void maximise(double* values, int count) = 0;
  // Every rank's value
  virtual std::vector<Offset> gather(Offset value) = 0;
  // Entry r is what rank r has at this rank's place.
  virtual std::vector<Offset> transpose(const std::vector<Offset>& values) = 0;
  // In a set-up this is as collective as the rest. In a cycle, only those with routes need call it.
  virtual void exchange(const Routes& out, const void* sent, const Routes& in, void* received,
                        std::size_t itemBytes) = 0;

  double total(double value) { return sum(&value, 1), value; }
  double largest(double value) { return maximise(&value, 1), value; }
  bool any(bool holds) { return total(holds ? 1 : 0) > 0; }
};

class OneRank final : public Ranks {
 public:
  int rank() const override { return 0; }
  int count() const override { return 1; }
  void sum(double* /*values*/, int /*count*/) override {}
  void maximise(double* /*values*/, int /*count*/) override {}
  std::vector<Offset> gather(Offset value) override { return {value}; }
  std::vector<Offset> transpose(const std::vector<Offset>& values) override { return values; }
  void exchange(const Routes& /*out*/, const void* /*sent*/, const Routes& /*in*/,
                void* /*received*/, std::size_t /*itemBytes*/) override {}
};

// Rank r owns the nodes [starts[r], starts[r + 1]).
struct Partition {
  std::shared_ptr<Ranks> ranks;
  std::vector<Offset> starts;

  // Collective.
  static Partition of(const std::shared_ptr<Ranks>& ranks, int ownNodes);

  Offset first() const { return starts[ranks->rank()]; }
  int own() const { return static_cast<int>(starts[ranks->rank() + 1] - first()); }
  Offset total() const { return starts.back(); }
  int activeRanks() const;
};

// The exchange between nodes and their ghosts on other ranks. In a vector the ghosts follow the
// own nodes, and each has `width` entries.
class Neighbours {
 public:
  // `ghosts` ascend. Collective.
  Neighbours(const Partition& partition, const std::vector<Offset>& ghosts);

  Ranks& ranks() const { return *ranks_; }
  bool isEmpty() const { return readers_.empty() && owners_.empty(); }
  int ownCount() const { return ownCount_; }
  int ghostCount() const { return ghostCount_; }
  // The own nodes that are ghosts elsewhere, once for each such rank
  const std::vector<int>& boundary() const { return boundary_; }
  // Those ranks' runs of the boundary, and the owners' runs of the ghosts
  const Routes& readers() const { return readers_; }
  const Routes& owners() const { return owners_; }

  // Sets the ghosts to their owners' values.
  void spread(Real* vector, int width) const;
  // Adds the ghosts to their owners' values.
  void collect(Real* vector, int width) const;

 private:
  std::shared_ptr<Ranks> ranks_;
  int ownCount_, ghostCount_;
  std::vector<int> boundary_;
  Routes readers_, owners_;
};

}  // namespace pipegpu
