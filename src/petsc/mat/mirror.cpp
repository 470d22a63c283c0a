#include "petsc/mat/mirror.hpp"

#include "petsc/placement.hpp"

namespace pipegpu {
namespace {

// Ranks may use different mirrors for one product, so all of a Mat's share one halo.
struct Mirrors {
  static constexpr const char* attachmentName = "pipegpu_mirrors";

  std::vector<std::shared_ptr<Mirror>> all;
  std::shared_ptr<const Halo> halo;
};

}  // namespace

std::shared_ptr<Mirror> Mirror::of(Mat matrix, const std::shared_ptr<Device>& device,
                                   LayoutChoice layout, bool transposed) {
  std::vector<std::shared_ptr<Mirror>>& all = attachment<Mirrors>(asObject(matrix)).all;
  for (const std::shared_ptr<Mirror>& mirror : all) {
    if (mirror->isOfKind(device, layout, transposed)) return mirror;
  }
  return all.emplace_back(
      std::make_shared<Mirror>(device, layout, transposed, commSize(commOf(matrix)) > 1));
}

void Mirror::forget(Mat matrix) { detach<Mirrors>(asObject(matrix)); }

Mirror::Mirror(std::shared_ptr<Device> device, LayoutChoice layout, bool transposed,
               bool isDistributed, std::shared_ptr<const Ordering> ordering)
    : device_(std::move(device)),
      host_(hostBeside(*device_).shared_from_this()),
      layout_(layout),
      transposed_(transposed),
      isDistributed_(isDistributed),
      ordering_(std::move(ordering)) {}

bool Mirror::isCurrent(Mat matrix) const {
  if (isDistributed_ && (!halo_ || halo_ != attachment<Mirrors>(asObject(matrix)).halo))
    return false;
  return hasEntriesOf(matrix);
}

void Mirror::verify(Mat matrix, int maxThreads) {
  const EntriesStamp now = EntriesStamp::of(matrix);
  if (now.idsAndStates != stamp_.idsAndStates) return;
  if (now.sample == stamp_.sample && fingerprintsOf(matrix, maxThreads) == stored_) return;
  stamp_ = {};
  for (const auto& mirror : attachment<Mirrors>(asObject(matrix)).all) mirror->stamp_ = {};
  announceChange(matrix);
}

Mirror::Fingerprints Mirror::fingerprintsOf(Mat matrix, int maxThreads) const {
  const auto fingerprintOf = [&](Mat block) -> Fingerprint::Hashes {
    if (!block) return {};
    const HeldBlock held(block);
    const StoredBlocks stored = held.storage();
    const int threads = refreshingThreads(*host_, stored.blocks.rows, stored.values());
    return Fingerprint(stored, held.cudaValues() ? nullptr : held.values(), *host_)
        .finish(std::min(maxThreads, threads));
  };
  const RankBlocks blocks = RankBlocks::of(matrix);
  return {fingerprintOf(blocks.diagonal), fingerprintOf(blocks.offDiagonal)};
}

bool Mirror::canUpdateLocally(Mat matrix) const {
  if (!hasUsableEntries(matrix) || keepsEntriesOnOtherRanks(matrix)) return false;
  return !isDistributed_ || (halo_ && halo_->fits(RankBlocks::of(matrix)));
}

void Mirror::update(Mat matrix, int maxThreads) {
  OwnedMat copy;
  const RankBlocks blocks = RankBlocks::withAllEntries(matrix, copy);

  std::shared_ptr<const Halo>& halo = attachment<Mirrors>(asObject(matrix)).halo;
  if (isDistributed_ && onAllRanks(commOf(matrix), [&] { return !halo || !halo->fits(blocks); })) {
    halo = std::make_shared<Halo>(matrix, blocks);
  }
  onAllRanks(commOf(matrix), [&] {
    if (!hasEntriesOf(matrix)) load(matrix, blocks, maxThreads);
    if (halo != halo_) connect(halo);
    return 0U;
  });
}

void Mirror::updateLocally(Mat matrix) {
  if (!hasEntriesOf(matrix)) load(matrix, RankBlocks::of(matrix), INT_MAX);
}

// PETSc's nonzero state misses some changes of pattern, and reports others that are none. So a
// matrix with as many values as before is refreshed, and converted after all if its pattern
// differs.
void Mirror::load(Mat matrix, const RankBlocks& blocks, int maxThreads) {
  stamp_ = {};
  ++loads_;
  const HeldBlock diagonal(blocks.diagonal);
  std::optional<HeldBlock> offDiagonal;
  if (blocks.offDiagonal) offDiagonal.emplace(blocks.offDiagonal);
  const auto setValues = [&]() -> Fingerprints {
    return {
        copyValues(diagonal, *diagonal_, maxThreads),
        offDiagonal ? copyValues(*offDiagonal, *offDiagonal_, maxThreads) : Fingerprint::Hashes()};
  };

  const Sizes sizes = {diagonal.storage().values(),
                       offDiagonal ? offDiagonal->storage().values() : -1};
  try {
    bool keepsLayout = diagonal_ && sizes == sizes_;
    if (keepsLayout) {
      const ActivityScope scope(Activity::refresh);
      ++counts.refreshes;
      const Fingerprints before = std::exchange(copied_, setValues());
      keepsLayout =
          copied_[0].pattern == before[0].pattern && copied_[1].pattern == before[1].pattern;
    }
    if (!keepsLayout) {
      const ActivityScope scope(Activity::convert);
      ++counts.conversions;
      convert(diagonal.storage(), true, diagonal_);
      if (offDiagonal) convert(offDiagonal->storage(), false, offDiagonal_);
      sizes_ = sizes;
      copied_ = setValues();
    }
    device_->throwIfFailed();
  } catch (...) {
    diagonal_.reset();
    offDiagonal_.reset();
    throw;
  }
  stored_ = keepsEntriesOnOtherRanks(matrix) ? fingerprintsOf(matrix, maxThreads) : copied_;
  watchRetrievedValues(matrix);
  stamp_ = EntriesStamp::of(matrix);
}

Fingerprint::Hashes Mirror::copyValues(const HeldBlock& block, DeviceMatrix& copy,
                                       int maxThreads) const {
  const Real* const onCuda = block.cudaValues();
  Fingerprint fingerprint(block.storage(), onCuda ? nullptr : block.values(), *host_);
  if (onCuda && devices().preferCudaDeviceOf(onCuda) && devices().isPreferredCudaDevice(*device_)) {
    device_->awaitOthers();
    copy.setValues(Memory{const_cast<Real*>(onCuda)});
    device_->synchronise();
  } else {
    copy.setValues(block.values(), maxThreads, &fingerprint);
  }
  return fingerprint.finish(device_->traits().isHost() ? 1 : maxThreads);
}

void Mirror::convert(const StoredBlocks& stored, bool isDiagonal,
                     std::optional<DeviceMatrix>& copy) {
  const LayoutChoice layout = isDiagonal    ? layout_
                              : transposed_ ? LayoutChoice::csr
                                            : LayoutChoice::added;
  OwnedPattern rearranged;
  Pattern pattern = stored.blocks;
  std::vector<int> origins;
  if (!stored.isPlainCsr()) {
    rearranged = expand(stored, origins);
    pattern = rearranged.view();
  }
  if (ordering_) {
    std::vector<int> moved;
    rearranged = reorder(pattern, *ordering_, isDiagonal, moved, *host_);
    pattern = rearranged.view();
    origins = followOrigins(std::move(moved), origins);
  }
  copy.emplace(*device_, *host_, pattern, layout, transposed_);
  copy->setOrigins(origins);
}

void Mirror::connect(const std::shared_ptr<const Halo>& halo) {
  halo_ = nullptr;
  const std::vector<Real> ones(halo->boundaryCount(), 1);
  Pattern selection = halo->selection();
  std::vector<Index> columns;
  if (ordering_) {
    const Ordering places = invert(*ordering_);
    for (int row = 0; row < selection.rows; ++row) columns.push_back(places[*selection.row(row)]);
    selection.columnIndices = columns.data();
  }
  selection_.emplace(*device_, *host_, selection,
                     transposed_ ? LayoutChoice::added : LayoutChoice::csr, transposed_);
  selection_->setValues(ones.data());
  sent_.resize(transposed_ ? halo->ghostCount() : halo->boundaryCount());
  received_.resize(transposed_ ? halo->boundaryCount() : halo->ghostCount());
  sentOnDevice_.reserve(*device_, sent_.size());
  receivedOnDevice_.reserve(*device_, received_.size());
  device_->throwIfFailed();
  halo_ = halo;
}

PendingProduct Mirror::begin(Vector x, Vector y) {
  if (!isDistributed_) return diagonal_->productWith(x);

  (transposed_ ? offDiagonal_ : selection_)->multiply(x, sentOnDevice_.vector());
  device_->startRead(sentOnDevice_.vector(), sent_.data(), sent_.size());
  // The diagonal block multiplies while the halo travels: from a queue, or between the two calls.
  const bool isQueued = !device_->traits().isHost();
  if (isQueued) diagonal_->multiply(x, y);
  device_->finishRead();
  halo_->begin(transposed_, sent_.data(), received_.data());
  if (!isQueued) diagonal_->multiply(x, y);
  halo_->end(transposed_, sent_.data(), received_.data());
  device_->write(receivedOnDevice_.vector(), received_.data(), received_.size());
  return (transposed_ ? selection_ : offDiagonal_)->productWith(receivedOnDevice_.vector());
}

}  // namespace pipegpu
