#include "petsc/mat/matrix_copy.hpp"

#include "petsc/placement.hpp"
#include "policy/tuning.hpp"

namespace pipegpu {
namespace {

// Ranks may use different copies for one product, so all of a Mat's share one halo.
struct Copies {
  static constexpr const char* attachmentName = "pipegpu_copies";

  std::vector<std::shared_ptr<MatrixCopy>> all;
  std::shared_ptr<const Halo> halo;
};

}  // namespace

void requireRoomForCopies(Mat matrix, double bytesOfEntry) {
  if (static_cast<double>(matrix->rmap->N) < tuning.fewestRowsToAskForMemory) return;
  onAllRanks(commOf(matrix), [&] {
    if (hasUsableEntries(matrix)) requireFreeMemory(bytesOfEntry * localEntries(matrix));
  });
}

std::shared_ptr<MatrixCopy> MatrixCopy::of(Mat matrix, const std::shared_ptr<Device>& device,
                                           LayoutChoice layout, bool transposed) {
  std::vector<std::shared_ptr<MatrixCopy>>& all = attachment<Copies>(asObject(matrix)).all;
  for (const std::shared_ptr<MatrixCopy>& copy : all) {
    if (copy->isOfKind(device, layout, transposed)) return copy;
  }
  return all.emplace_back(
      std::make_shared<MatrixCopy>(device, layout, transposed, commSize(commOf(matrix)) > 1));
}

void MatrixCopy::forget(Mat matrix) { detach<Copies>(asObject(matrix)); }

MatrixCopy::MatrixCopy(std::shared_ptr<Device> device, LayoutChoice layout, bool transposed,
                       bool isDistributed, std::shared_ptr<const Ordering> ordering)
    : device_(std::move(device)),
      host_(hostBeside(*device_).shared_from_this()),
      layout_(layout),
      transposed_(transposed),
      isDistributed_(isDistributed),
      ordering_(std::move(ordering)) {}

bool MatrixCopy::isCurrent(Mat matrix) const {
  if (isDistributed_ && (!halo_ || halo_ != attachment<Copies>(asObject(matrix)).halo))
    return false;
  return watch_.isCurrent(matrix);
}

bool MatrixCopy::canUpdateLocally(Mat matrix) const {
  if (!hasUsableEntries(matrix) || keepsEntriesOnOtherRanks(matrix)) return false;
  return !isDistributed_ || (halo_ && halo_->fits(RankBlocks::of(matrix)));
}

void MatrixCopy::update(Mat matrix, int maxThreads) {
  OwnedMat copy;
  const RankBlocks blocks = RankBlocks::withAllEntries(matrix, copy);

  std::shared_ptr<const Halo>& halo = attachment<Copies>(asObject(matrix)).halo;
  if (isDistributed_ && onAllRanks(commOf(matrix), [&] { return !halo || !halo->fits(blocks); })) {
    halo = std::make_shared<Halo>(matrix, blocks);
  }
  const auto findChange = [&] { return poll(matrix, maxThreads); };
  const Change elsewhere =
      keepsEntriesOnOtherRanks(matrix) ? onAllRanks(commOf(matrix), findChange) : Change::nothing;
  onAllRanks(commOf(matrix), [&] {
    load(blocks, std::max(elsewhere, findChange()), maxThreads);
    if (halo != halo_) connect(halo);
  });
}

void MatrixCopy::updateLocally(Mat matrix) {
  if (!watch_.isCurrent(matrix)) load(RankBlocks::of(matrix), poll(matrix, INT_MAX), INT_MAX);
}

// PETSc may move its arrays and leave their contents, and then nothing shows a change.
void MatrixCopy::renewLoan(Mat matrix) {
  if (diagonal_ && diagonal_->isLent())
    copyValues(HeldBlock(RankBlocks::of(matrix).diagonal), *diagonal_, 1);
}

// Each set of values is audited, so that a later audit has something to compare.
Change MatrixCopy::poll(Mat matrix, int maxThreads) {
  if (watch_.isCurrent(matrix)) return Change::nothing;
  audit(matrix, maxThreads);
  return watch_.poll(matrix, *host_);
}

void MatrixCopy::load(const RankBlocks& blocks, Change change, int maxThreads) {
  if (change == Change::nothing) return;
  if (change == Change::pattern) zeros_ = {};
  const bool converts =
      change == Change::pattern ||
      (zeros_.areLeftOut() && !zeros_.areStillZero(HeldBlock(blocks.diagonal).values()));
  const ActivityScope scope(converts ? Activity::convert : Activity::refresh);
  ++(converts ? counts.conversions : counts.refreshes);
  ++loads_;
  try {
    for (Mat block : {blocks.diagonal, blocks.offDiagonal}) {
      if (!block) continue;
      const HeldBlock held(block);
      std::optional<DeviceMatrix>& copy = block == blocks.diagonal ? diagonal_ : offDiagonal_;
      if (converts) convert(held, block == blocks.diagonal, copy);
      copyValues(held, *copy, maxThreads);
    }
    device_->throwIfFailed();
  } catch (...) {
    watch_.forget();
    diagonal_.reset();
    offDiagonal_.reset();
    throw;
  }
}

void MatrixCopy::copyValues(const HeldBlock& block, DeviceMatrix& copy, int maxThreads) const {
  if (copy.isLent()) return copy.lend(block.storage().blocks, block.values());
  const Real* const onCuda = block.cudaValues();
  if (!onCuda || !devices().preferCudaDeviceOf(onCuda) ||
      !devices().isPreferredCudaDevice(*device_))
    return copy.setValues(block.values(), maxThreads);
  device_->awaitOthers();
  copy.setValues(Memory{const_cast<Real*>(onCuda)});
  device_->synchronise();
}

void MatrixCopy::convert(const HeldBlock& block, bool isDiagonal,
                         std::optional<DeviceMatrix>& copy) {
  const StoredBlocks stored = block.storage();
  LayoutChoice layout = isDiagonal    ? layout_
                        : transposed_ ? LayoutChoice::csr
                                      : LayoutChoice::added;
  const bool mayBeLent = layout == LayoutChoice::lent;
  if (mayBeLent) layout = LayoutChoice::automatic;
  OwnedPattern rearranged;
  Pattern pattern = stored.blocks;
  std::vector<int> origins;
  if (!stored.isPlainCsr()) {
    rearranged = expand(stored, origins);
    pattern = rearranged.view();
  } else if (layout == LayoutChoice::automatic && device_->traits().isHost()) {
    zeros_.choose(pattern, block.values());
    if (zeros_.areLeftOut()) pattern = (rearranged = zeros_.rest(pattern, origins)).view();
    if (mayBeLent && !zeros_.areLeftOut()) layout = LayoutChoice::lent;
  }
  if (ordering_) {
    std::vector<int> moved;
    rearranged = reorder(pattern, *ordering_, isDiagonal, moved, *host_);
    pattern = rearranged.view();
    origins = followOrigins(std::move(moved), origins);
  }
  copy.emplace(*device_, *host_, pattern, layout, transposed_);
  rearranged = {};
  copy->setOrigins(std::move(origins));
}

void MatrixCopy::connect(const std::shared_ptr<const Halo>& halo) {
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

PendingProduct MatrixCopy::begin(Vector x, Vector y) {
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
