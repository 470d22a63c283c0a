#include "petsc/mat/mat_watch.hpp"

#include "petsc/patches/routine.hpp"

namespace pipegpu {
namespace {

std::uint64_t sampleValues(Mat block, std::uint64_t hash) {
  constexpr Offset samples = 32;
  const HeldBlock held(block);
  if (held.cudaValues()) return hash;
  const Offset entries = held.storage().values();
  const Real* values = held.values();
  for (Offset at = 0; at < entries; at += (entries / samples) | 1) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, values + at, sizeof(Real));
    hash = (hash ^ bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15U;
  }
  return hash;
}

struct Stamp {
  std::array<PetscInt64, 6> idsAndStates{};
  std::uint64_t sample = 0;

  static Stamp of(Mat matrix) {
    Stamp stamp;
    std::size_t next = 0;
    for (Mat part : partsOf(matrix)) {
      if (!part) continue;
      stamp.idsAndStates[next++] = asObject(part)->id;
      stamp.idsAndStates[next++] = asObject(part)->state;
      if (hasBaseType(part, "seq")) stamp.sample = sampleValues(part, stamp.sample);
    }
    return stamp;
  }
};

std::uint64_t hashOfPattern(Mat matrix, Hasher hasher) {
  const RankBlocks blocks = RankBlocks::of(matrix);
  hasher.add(&matrix->cmap->rstart, 1);
  if (blocks.offDiagonal) hasher.add(blocks.ghostBlocks, blocks.ghostCount / blocks.blockSize);
  for (Mat block : {blocks.diagonal, blocks.offDiagonal}) {
    if (!block) continue;
    const HeldBlock held(block);
    hasher.addPattern(held.storage(), held.blockCount());
  }
  return hasher.hash;
}

std::uint64_t hashOfValues(Mat matrix, Hasher hasher) {
  const RankBlocks blocks = RankBlocks::of(matrix);
  for (Mat block : {blocks.diagonal, blocks.offDiagonal}) {
    if (!block) continue;
    const HeldBlock held(block);
    if (!held.cudaValues()) hasher.add(held.values(), held.valueCount());
  }
  return hasher.hash;
}

// What is known of a Mat's present entries
struct Record {
  static constexpr const char* attachmentName = "pipegpu_record";

  static Record& of(Mat matrix) {
    Record& record = attachment<Record>(asObject(matrix));
    const Stamp now = Stamp::of(matrix);
    if (now.idsAndStates != record.stamp.idsAndStates) {
      record.renew(matrix, now);
    } else if (now.sample != record.stamp.sample) {
      record.noteSilentChange(matrix);
    }
    return record;
  }

  void renew(Mat matrix, const Stamp& now) {
    for (Mat part : partsOf(matrix)) {
      if (part) raiseStateOnRetrieval(part);
    }
    *this = {now, version + 1, {}, {}};
  }

  // A subclass that keeps a copy of its own renews that only for a new state.
  void noteSilentChange(Mat matrix) {
    for (Mat part : partsOf(matrix)) {
      if (part && hasType(part, MATSEQAIJSELL)) check(PetscObjectStateIncrease(asObject(part)));
    }
    renew(matrix, Stamp::of(matrix));
  }

  Stamp stamp;
  std::int64_t version = 0;
  std::optional<std::uint64_t> pattern, values;
};

}  // namespace

bool MatWatch::isCurrent(Mat matrix) const {
  return matrix_ == asObject(matrix)->id && version_ == Record::of(matrix).version;
}

Change MatWatch::poll(Mat matrix, Device& host, int maxThreads) {
  Record& record = Record::of(matrix);
  if (!record.pattern) record.pattern = hashOfPattern(matrix, {host, maxThreads});
  const MatWatch before = *this;
  matrix_ = asObject(matrix)->id, version_ = record.version, pattern_ = record.pattern;
  return pattern_ != before.pattern_   ? Change::pattern
         : matrix_ != before.matrix_   ? Change::matrix
         : version_ != before.version_ ? Change::values
                                       : Change::nothing;
}

void MatWatch::audit(Mat matrix, Device& host, int maxThreads) {
  Record& record = Record::of(matrix);
  const Hasher hasher = {host, maxThreads};
  const bool isFirst = !record.values;
  const std::uint64_t values = hashOfValues(matrix, hasher);
  // A GPU multiplies by its own arrays, which no silent change of the host's would reach.
  const bool isSettled = isFirst || HeldBlock(RankBlocks::of(matrix).diagonal).cudaValues();
  const std::uint64_t pattern =
      isSettled && record.pattern ? *record.pattern : hashOfPattern(matrix, hasher);
  if (!isFirst && (values != record.values || pattern != record.pattern))
    record.noteSilentChange(matrix);
  record.values = values, record.pattern = pattern;
}

PcStamp stampOf(PC pc) {
  const auto setUp = reinterpret_cast<std::intptr_t>(pc->ops->setup);  // stands for the type
  if (hasType(pc, PCNONE)) return {};
  PetscObject matrix = asObject(pc->pmat);
  return {setUp,      asObject(pc)->id, pc->setupcalled, pc->reusepreconditioner, stateAtSetUp(pc),
          matrix->id, matrix->state};
}

}  // namespace pipegpu
