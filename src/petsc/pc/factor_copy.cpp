#include "petsc/pc/factor_copy.hpp"

#include "matrix/fingerprint.hpp"
#include "petsc/placement.hpp"
#include "preconditioners/strips.hpp"

namespace pipegpu {
namespace {

// The row starts of LU cover only L, and those of Cholesky may begin after D.
Offset blockCountOf(Mat matrix, const StoredBlocks& stored, const FactorRule& rule) {
  const bool isLu =
      rule.kind == FactorRule::Kind::lu || rule.kind == FactorRule::Kind::transposedLu;
  if (!isLu) return stored.blocks.rowStarts[stored.blocks.rows];
  return static_cast<Offset>(localEntries(matrix)) / stored.blockSize / stored.blockSize;
}

Offset valueCountOf(Mat matrix, const StoredBlocks& stored, const FactorRule& rule) {
  return blockCountOf(matrix, stored, rule) * stored.blockSize * stored.blockSize;
}

std::optional<Factors> readBlock(const FactorSource& source, const StoredBlocks& stored,
                                 const FactorRule& rule) {
  if (rule.kind == FactorRule::Kind::sor) return readMatrix(stored, source.nodeLimit);
  if (rule.kind == FactorRule::Kind::cholesky) return readCholesky(stored);
  std::optional<Factors> factors = readLu(stored, blockCountOf(source.matrix, stored, rule));
  if (factors && rule.kind == FactorRule::Kind::transposedLu) factors->transpose();
  return factors;
}

std::optional<Factors> readBlocks(const FactorSources& sources) {
  Factors all;
  Offset values = 0;
  for (const FactorSource& source : sources.blocks) {
    const HeldBlock held(source.matrix);
    std::optional<Factors> block = readBlock(source, held.storage(), sources.rule);
    if (!block || sources.blocks.size() == 1) return block;
    all.append(*block, static_cast<int>(values));
    values += valueCountOf(source.matrix, held.storage(), sources.rule);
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

bool FactorCopy::follow(const FactorSources& sources) {
  if (patternHash_ && sources.hasValuesOf(sources_)) return false;
  const bool hasSameRule = sources.rule == sources_.rule;
  sources_ = sources;
  hasValues_ = false;
  const std::optional<std::uint64_t> before = std::exchange(patternHash_, std::nullopt);
  const std::uint64_t hash = hashPatterns();
  const bool isNew = !hasSameRule || before != hash;
  if (isNew) analyse();
  patternHash_ = hash;
  return isNew;
}

std::uint64_t FactorCopy::hashPatterns() const {
  const Device& host = *devices().host();
  const auto hashWords = host.traits().routines.hashWords;
  std::uint64_t hash = 0;
  for (const FactorSource& source : sources_.blocks) {
    const HeldBlock held(source.matrix);
    const StoredBlocks stored = held.storage();
    const int shape[] = {stored.blockSize, static_cast<int>(stored.half), source.nodeLimit};
    const Offset blocks =
        blockCountOf(source.matrix, stored, sources_.rule) - stored.blocks.rowStarts[0];
    hash = hashOfPattern(stored.blocks, blocks, hashWords(shape, std::size(shape), hash), host);
    if (source.ordering) hash = hashWords(source.ordering->data(), stored.blocks.rows, hash);
  }
  return hash;
}

void FactorCopy::analyse() {
  const ActivityScope scope(Activity::analyse);
  sweeps_.reset();
  analysis_.reset();
  std::optional<Factors> factors = readBlocks(sources_);
  obstacle_ = Obstacle::format;
  if (!factors) return;
  Levels levels(*factors);
  obstacle_ = levels.largestNode > MAX_NODE_ROWS ? Obstacle::largeBlocks : Obstacle::none;
  levelCount_ = levels.count();
  entries_ = static_cast<double>(factors->origins.size());
  longestChain_ = levels.longestChain();
  relativeCost_ = levels.relativeCost();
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
      joined.insert(joined.end(), held.values(),
                    held.values() + valueCountOf(source.matrix, held.storage(), sources_.rule));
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
