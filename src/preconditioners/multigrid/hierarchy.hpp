// Smoothed aggregation: the levels of a matrix, and their cycle on any device.
#pragma once

#include <deque>
#include <list>

#include "preconditioners/multigrid/cycle.hpp"
#include "preconditioners/multigrid/drift.hpp"
#include "preconditioners/multigrid/interpolation.hpp"

namespace pipegpu {

struct AmgSettings {
  // Of a strong entry, beside the largest in its row. On stretched bilinear elements, the entries
  // that must count as weak are a quarter of that.
  Real threshold = 0.3;
  int smoothingSteps = 2;
  int coarseRows = 64;    // the most that are solved for directly
  Real mostDrift = 0.25;  // of new values for which the levels may stay as they are
  bool reusesInterpolation = true;

  bool operator==(const AmgSettings& other) const {
    return threshold == other.threshold && smoothingSteps == other.smoothingSteps &&
           coarseRows == other.coarseRows && mostDrift == other.mostDrift &&
           reusesInterpolation == other.reusesInterpolation;
  }
};

class Hierarchy {
 public:
  enum class Outcome { ready, notFinite, outworn };
  struct LevelSize {
    Offset rows;
    double entries;
    int blockSize, ranks;
    Real bound;  // of the smoother's spectrum; zero for a direct solve
  };

  // `finest` must outlive it, and so must any weights. With those it is WA, for a cycle of A.
  Hierarchy(Device& host, const RankRows& finest, const AmgSettings& settings,
            const std::vector<Real>* weights = nullptr)
      : host_(host.shared_from_this()), finest_(finest), weights_(weights), settings_(settings) {}

  // These four are collective, and read the finest matrix.
  Outcome build(NearNullSpace space);
  // For new values on the same pattern. It keeps the interpolations unless they are outworn.
  Outcome refresh();
  // Keeps all levels for new values that have drifted from theirs by at most this share, and
  // returns that. It then lags, and no cycle can be placed anew until a refresh.
  std::optional<Real> lagBehind(Real mostShare);
  void prepareTranspose();

  bool lags() const { return drift_.has_value(); }
  // Whether cycleOn() would not read the finest matrix
  bool hasCycleOn(const Device& device, bool transposed) const;
  bool hasTranspose() const { return !transposes_.empty(); }
  // Not collective.
  PassProgram& cycleOn(Device& device, bool transposed);
  // The same on the host, with floats for vectors, or null. It is linear only up to their rounding,
  // and all ranks must take it or none.
  PassProgram* narrowCycle();
  // Whether it may have such a cycle, and stores halves on the host. Alike on all ranks.
  bool isCompact() const { return isCompact_; }

  Device& host() const { return *host_; }
  const AmgSettings& settings() const { return settings_; }
  int depth() const { return static_cast<int>(levels_.size()); }
  // Over all ranks, from the finest level on
  std::vector<LevelSize> sizes() const;
  // This rank's, in all the products of a cycle
  double entriesInCycle() const;
  // This rank's on the second level, if the cycle takes that without its small ones. Else zero.
  double entriesAfterThinning() const;
  // Of a cycle on the host, or zero if none has run there
  double bytesInCycle() const;

 private:
  struct Level {
    const RankRows* matrix = nullptr;
    std::vector<Real> magnitudes;  // see Couplings; none on the finest level
    std::optional<Couplings> couplings;
    std::shared_ptr<LevelOperator> scaled;  // DA, on the host
    // Whether the cycle takes the matrix without its small entries, and which those are
    bool isThinned = false;
    HostArray<Real> smallSizes;
    std::optional<BlockMatrix> inverse, groupInverses;
    std::optional<Galerkin> next;
    LevelSize size{};
    // When it was coarsened: whether the smoother sufficed, and the rows that it left to it
    bool wasDamped = false;
    std::vector<bool> wereFixed;

    int rows() const { return matrix->local.rows * matrix->local.height; }
  };
  struct PlacedLevel {
    std::shared_ptr<LevelOperator> matrix;
    std::optional<LevelOperator> interpolation, restriction;
    std::optional<LevelMatrix> groupInverses;
  };
  struct Placed {
    std::shared_ptr<Device> device;
    bool transposed = false, isCurrent = false;
    std::deque<PlacedLevel> levels;
    std::vector<CycleLevel> described;
    struct Program {
      PassProgram passes;
      bool isCurrent = false;
    } wide, narrow;
  };

  bool isDirect(const RankRows& matrix) const;
  bool survey(Level& level);
  bool isOutworn(const Level& level) const;
  void prepareSolver(Level& level);
  bool coarsen(Level& level, NearNullSpace& space);
  void inheritMagnitudes(const Level& fine, Level& coarse) const;
  BlockMatrix matrixInCycle(const Level& level) const;
  void storeScaled(Level& level) const;
  void storeScaled(const Level& level, const BlockView& matrix, LevelMatrix& copy) const;
  bool isCompactOn(const Device& device) const { return isCompact_ && device.traits().isHost(); }
  bool suitsHalves(const Level& level) const;
  bool secondVisitPays() const;
  void settleStorage();
  int storageOf(const Level& level, const Device& device) const;
  int storageOn(const Device& device, const BlockView& matrix) const;
  int storageOfInverses(const Device& device) const;
  Placed& placeOn(Device& device, bool transposed);
  PassProgram& write(Placed& placed, bool isNarrow);
  CycleLevel place(Placed& placed, std::size_t index);

  std::shared_ptr<Device> host_;
  const RankRows& finest_;
  const std::vector<Real>* weights_;
  const AmgSettings settings_;
  bool isCompact_ = false;
  // The third level, in the narrow cycle. A GPU would pay for it in launches.
  bool revisits_ = false;
  std::optional<Drift> drift_;  // while it lags
  ProbeMemory probes_;
  std::deque<Level> levels_;
  std::optional<Couplings> coarsenedCouplings_;  // of the finest matrix, if it has changed since
  std::vector<RankRows> transposes_;
  std::list<Placed> placed_;
};

}  // namespace pipegpu
