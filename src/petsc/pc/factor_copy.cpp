#include "petsc/pc/factor_copy.hpp"

#include "petsc/placement.hpp"
#include "preconditioners/strips.hpp"

namespace pipegpu {
namespace {

std::optional<Factors> readBlock(const FactorSource& source, const HeldBlock& held,
                                 const FactorRule& rule) {
  const StoredBlocks stored = held.storage();
  if (rule.kind == FactorRule::Kind::sor) return readMatrix(stored, source.nodeLimit);
  if (rule.kind == FactorRule::Kind::cholesky) return readCholesky(stored);
  if (rule.kind == FactorRule::Kind::squareRoots) return readLowerHalf(stored);
  std::optional<Factors> factors =
      rule.isPlain ? readMatrix(stored, 1) : readLu(stored, held.blockCount());
  if (factors && rule.kind == FactorRule::Kind::transposedLu) factors->transpose();
  return factors;
}

std::optional<Factors> readBlocks(const FactorSources& sources) {
  Factors all;
  Offset values = 0;
  for (const FactorSource& source : sources.blocks) {
    const HeldBlock held(source.matrix);
    std::optional<Factors> block = readBlock(source, held, sources.rule);
    if (!block || sources.blocks.size() == 1) return block;
    all.append(*block, static_cast<int>(values));
    values += held.valueCount();
    requireFitsInt(values);
  }
  return all;
}

// From the rows of the factors to those of the blocks
Ordering orderingOf(const FactorSources& sources, const Levels& levels) {
  const auto isOrdered = [](const FactorSource& source) { return source.ordering != nullptr; };
  if (std::none_of(sources.blocks.begin(), sources.blocks.end(), isOrdered))
    return levels.ordering();
  Ordering rows;
  for (const FactorSource& source : sources.blocks) {
    const auto first = static_cast<int>(rows.size());
    for (int row = 0; row < source.matrix->rmap->n; ++row)
      rows.push_back(first + (source.ordering ? (*source.ordering)[row] : row));
  }
  return followOrigins(levels.ordering(), rows);
}

}  // namespace

Change FactorCopy::follow(const FactorSources& sources) {
  const bool isAlike = sources.rule == sources_.rule && sources.blocks.size() == watches_.size();
  Change change = isAlike ? Change::nothing : Change::pattern;
  std::vector<MatWatch> watches = std::exchange(watches_, {});  // until all have been polled
  watches.resize(sources.blocks.size());
  for (std::size_t block = 0; block < watches.size(); ++block) {
    const FactorSource& now = sources.blocks[block];
    const FactorSource& before = isAlike ? sources_.blocks[block] : now;
    change = std::max(change, watches[block].poll(now.matrix, *devices().host()));
    if (now.optionReads != before.optionReads) change = std::max(change, Change::values);
    // A factor with an ordering is made anew with it.
    if (now.nodeLimit != before.nodeLimit || (now.ordering && change == Change::matrix))
      change = Change::pattern;
  }
  sources_ = sources;
  watches_ = std::move(watches);
  hasValues_ &= change == Change::nothing;
  if (change == Change::pattern) obstacle_.reset();
  return change;
}

Obstacle FactorCopy::survey() {
  if (!obstacle_) analyse();
  return *obstacle_;
}

void FactorCopy::analyse() {
  const ActivityScope scope(Activity::analyse);
  sweeps_.reset();
  analysis_.reset();
  std::optional<Factors> factors = readBlocks(sources_);
  if (!factors) return void(obstacle_ = Obstacle::format);
  Levels levels(*factors);
  cost_ = {2 * levels.count(), static_cast<double>(factors->origins.size()), levels.serialEntries(),
           SweepChain::suits(levels)};
  relativeCost_ = levels.relativeCost();
  obstacle_ = levels.largestNode > MAX_NODE_ROWS ? Obstacle::largeBlocks : Obstacle::none;
  if (obstacle_ == Obstacle::none)
    analysis_.emplace(Analysis{std::move(*factors), std::move(levels)});
}

bool FactorCopy::place(const std::shared_ptr<Device>& device, bool prefersFloats) {
  if (!sweeps_ || device_ != device) {
    device_ = device;
    layOut();
  }
  if (hasValues_ && (prefersFloats || !sweeps().storesFloats())) return false;
  copyValues(prefersFloats);
  return true;
}

// On one device the ordering stays as it is, and so does the scratch vector, which others may hold.
void FactorCopy::layOut() {
  sweeps_.reset();
  deviceOrdering_.reset();
  hasValues_ = false;
  if (!analysis_) analyse();
  const ActivityScope scope(Activity::analyse);
  Analysis analysis = std::exchange(analysis_, std::nullopt).value();
  if (auto strips = cutIntoStrips(analysis.factors, analysis.levels, device_->traits()))
    analysis.levels = std::move(*strips);
  Ordering ordering = orderingOf(sources_, analysis.levels);
  if (!ordering_ || *ordering_ != ordering)
    ordering_ = std::make_shared<const Ordering>(std::move(ordering));
  DeviceOrdering placedOrdering(*device_, *ordering_);
  scratch_.reserve(*device_, ordering_->size());
  Sweeps placedSweeps(*device_, hostBeside(*device_), analysis.factors, sources_.rule,
                      analysis.levels);
  device_->throwIfFailed();
  deviceOrdering_.emplace(std::move(placedOrdering));
  sweeps_.emplace(std::move(placedSweeps));
}

void FactorCopy::copyValues(bool prefersFloats) {
  const ActivityScope scope(Activity::copyFactors);
  hasValues_ = false;
  if (sources_.blocks.size() == 1) {
    isFinite_ = sweeps().setValues(HeldBlock(sources_.blocks[0].matrix).values(), prefersFloats);
  } else {
    std::vector<Real> joined;
    for (const FactorSource& source : sources_.blocks) {
      const HeldBlock held(source.matrix);
      joined.insert(joined.end(), held.values(), held.values() + held.valueCount());
    }
    isFinite_ = sweeps().setValues(joined.data(), prefersFloats);
  }
  device_->throwIfFailed();
  hasValues_ = true;
}

void FactorCopy::applyUnordered(Vector x, Vector y) {
  const Vector ordered = scratch().vector();
  deviceOrdering().toOrder(x, ordered);
  sweeps().begin(ordered, ordered);
  deviceOrdering().fromOrder(ordered, y);
}

}  // namespace pipegpu
