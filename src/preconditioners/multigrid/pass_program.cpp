#include "preconditioners/multigrid/pass_program.hpp"

#include <algorithm>
#include <cmath>

#include "device/grid.hpp"
#include "device/share_out.hpp"

namespace pipegpu {
namespace {

Offset realsIn(const Buffer& buffer) { return static_cast<Offset>(buffer.bytes() / sizeof(Real)); }

template <class Kind, class Action>
int countOf(const std::vector<Action>& steps) {
  return static_cast<int>(std::count_if(steps.begin(), steps.end(), [](const Action& step) {
    return std::holds_alternative<Kind>(step);
  }));
}

}  // namespace

void PassProgram::clear(Device& device, Ranks* narrowOn) {
  narrowOn_ = narrowOn;
  device_ = device.shared_from_this();
  steps_.clear();
  passes_.clear();
  constants_.clear();
  pooled_.clear();
  workCount_ = pooledValueCount_ = pooledIndexCount_ = 0;
  entries_ = bytes_ = 0;
  onlyLaunches_ = !narrowOn || narrowOn->count() == 1;
}

PassProgram::Slot PassProgram::addVector(int length) {
  const Slot slot = workCount_;
  workCount_ += strideOfVectors(length);
  return slot;
}

PassProgram::Slot PassProgram::addConstant(const Real* values, int length, bool inverts) {
  return constants_.emplace_back(Constant{addVector(length), values, length, inverts}).at;
}

void PassProgram::addPass(Slot target, int rows, Term source, Epilogue epilogue) {
  addLocalPass(target, rows, nullptr, source, epilogue);
}

void PassProgram::addPass(Slot target, const LevelOperator& matrix, Term source,
                          Epilogue epilogue) {
  const int rows = matrix.local.rows(), own = matrix.ownLength();
  if (!matrix.boundary) return addLocalPass(target, rows, &matrix.local, source, epilogue);
  const int count = static_cast<int>(matrix.neighbours->boundary().size()) * matrix.width();
  const Slot boundary = addVector(count);
  if (matrix.ghosts == LevelOperator::Ghosts::columns) {
    addLocalPass(boundary, count, &*matrix.boundary, {source.vector}, {});
    steps_.emplace_back(Exchanging{&matrix, boundary, source.vector + own});
    addLocalPass(target, rows, &matrix.local, source, epilogue);
  } else {
    addLocalPass(target, rows, &matrix.local, source, {});
    steps_.emplace_back(Exchanging{&matrix, target + own, boundary});
    addLocalPass(target, own, &*matrix.boundary, {boundary}, {{target}, {}, epilogue.scales});
  }
  onlyLaunches_ = false;
  const auto most = static_cast<std::size_t>(std::max(count, matrix.fullLength() - own));
  if (device_->traits().isHost() || sent_.size() >= most) return;
  sent_.resize(most);
  received_.resize(most);
}

void PassProgram::addOperator(Slot target, int rows, Operator& applied, Slot source) {
  steps_.emplace_back(Applying{&applied, source, target, rows});
  onlyLaunches_ = false;
}

void PassProgram::addLocalPass(Slot target, int rows, const LevelMatrix* matrix, Term source,
                               Epilogue epilogue) {
  if (source.vector == GIVEN_VECTOR) givenRows_ = rows;
  if (rows == 0) return;
  const DeviceTraits& traits = device_->traits();
  const int groups =
      matrix ? matrix->groups()
             : groupsForSlices(traits, ceilDivide(rows, traits.sliceRows()), 4.0 * rows);
  CyclePass pass = {{0, 0, 0, rows, 0, 0, 0, 0, 0},
                    source.vector,
                    epilogue.first.vector,
                    epilogue.second.vector,
                    epilogue.scales,
                    target,
                    source.factor * (matrix ? matrix->unit() : 1),
                    epilogue.first.factor,
                    epilogue.second.factor,
                    rows};
  // On the host a launch of one group is only a call.
  const bool shares = groups == 1 && !traits.isHost();
  if (matrix) pass.matrix = shares ? shapeInPool(*matrix) : matrix->shape();
  entries_ += matrix ? matrix->entries() : 0;
  addLaunch(pass, groups, shares, matrix);
  if (!matrix || matrix->sharedRows() == 0) return;
  pass.matrix.nodes = matrix->sharedRows();
  pass.matrix.sharedRowsAt = matrix->sharedRowsAt();
  addLaunch(pass, shares ? 1 : std::min(pass.matrix.nodes, traits.maxGroups), shares, matrix);
}

void PassProgram::addLaunch(const CyclePass& pass, int groups, bool shares,
                            const LevelMatrix* matrix) {
  passes_.push_back(pass);
  const auto end = static_cast<int>(passes_.size());
  Launching* last = steps_.empty() ? nullptr : std::get_if<Launching>(&steps_.back());
  if (shares && last && last->launch.groups == 1 && !last->matrix) {
    last->launch.endPass = end;
  } else {
    steps_.emplace_back(Launching{{0, 0, end - 1, end, groups, 0}, shares ? nullptr : matrix});
  }
}

LevelShape PassProgram::shapeInPool(const LevelMatrix& matrix) {
  for (const Pooled& pooled : pooled_) {
    if (pooled.matrix == &matrix) return pooled.shape;
  }
  LevelShape shape = matrix.shape();
  shape.valuesAt = pooledValueCount_;
  shape.indicesAt = pooledIndexCount_ * Offset{sizeof(Real) / sizeof(int)};
  pooledValueCount_ += roundUp<Offset>(realsIn(matrix.values()), VECTOR_PADDING);
  pooledIndexCount_ += roundUp<Offset>(realsIn(matrix.indices()), VECTOR_PADDING);
  return pooled_.emplace_back(Pooled{&matrix, shape}).shape;
}

void PassProgram::finish(int rows, Term result) {
  const bool endsInResult = !narrowOn_ && !steps_.empty() &&
                            std::holds_alternative<Launching>(steps_.back()) &&
                            passes_.back().target == result.vector && result.factor == 1 &&
                            !passes_.back().matrix.sharedRowsAt;
  if (endsInResult) {
    passes_.back().target = RESULT_VECTOR;
  } else {
    addPass(RESULT_VECTOR, rows, result, {});
  }
  if (device_->traits().isHost()) joinWaves();
  upload();
}

// On the host, each launch has one pass.
void PassProgram::joinWaves() {
  std::vector<Action> joined;
  const auto launchingAt = [&](std::size_t index) {
    return index < steps_.size() ? std::get_if<Launching>(&steps_[index]) : nullptr;
  };
  for (std::size_t first = 0; first < steps_.size(); ++first) {
    joined.push_back(steps_[first]);
    const Launching* next = launchingAt(first);
    if (!next) continue;
    const PassWave alone(passes_[next->launch.firstPass], next->matrix, next->launch.groups,
                         narrowOn_ != nullptr);
    PassWave wave = alone;
    do {
      next = launchingAt(first + wave.passes());
    } while (next && wave.add(passes_[next->launch.firstPass], next->matrix, next->launch.groups));
    bytes_ += (wave.pays() ? wave : alone).bytes();
    if (wave.pays()) {
      first += wave.passes() - 1;
      joined.back() = std::move(wave);
    } else if (narrowOn_) {
      joined.back() = alone;
    }
  }
  steps_ = std::move(joined);
}

void PassProgram::upload() {
  Device& device = *device_;
  work_.reserve(device, workCount_ * itemBytes() / sizeof(Real) + (narrowOn_ ? 1 : 0));
  const std::size_t tableBytes = passes_.size() * sizeof(CyclePass);
  table_.reserve(device, tableBytes / sizeof(Real));
  device.write(table_.memory(), 0, passes_.data(), tableBytes);

  std::vector<Real> staged;
  for (const Constant& constant : constants_) {
    const auto write = [&](auto* values) {
      std::transform(
          constant.values, constant.values + constant.length, values,
          [inverts = constant.inverts](Real value) { return inverts ? 1 / value : value; });
    };
    if (narrowOn_) {
      write(static_cast<float*>(onHost(constant.at)));
    } else if (device.traits().isHost()) {
      write(static_cast<Real*>(onHost(constant.at)));
    } else {
      staged.resize(constant.length);
      write(staged.data());
      device.write(work_.vector(constant.at), staged.data(), staged.size());
    }
  }

  pooledValues_.reserve(device, pooledValueCount_);
  pooledIndices_.reserve(device, pooledIndexCount_);
  for (const auto& [matrix, shape] : pooled_) {
    device.copy(pooledValues_.vector(shape.valuesAt), matrix->values().vector(),
                realsIn(matrix->values()));
    device.copy(pooledIndices_.vector(shape.indicesAt / Offset{sizeof(Real) / sizeof(int)}),
                matrix->indices().vector(), realsIn(matrix->indices()));
  }
  device.throwIfFailed();
}

void PassProgram::exchange(const Exchanging& exchanging) {
  const ActivityScope scope(Activity::halo);
  const Neighbours& neighbours = *exchanging.matrix->neighbours;
  const bool spreads = exchanging.matrix->ghosts == LevelOperator::Ghosts::columns;
  const std::size_t width = exchanging.matrix->width();
  const std::size_t boundary = neighbours.boundary().size() * width,
                    ghosts = neighbours.ghostCount() * width;
  const Vector sent = work_.vector(exchanging.sent), received = work_.vector(exchanging.received);
  const bool isInPlace = device_->traits().isHost();
  if (!isInPlace) device_->read(sent, sent_.data(), spreads ? boundary : ghosts);
  neighbours.ranks().exchange(spreads ? neighbours.readers() : neighbours.owners(),
                              isInPlace ? onHost(exchanging.sent) : sent_.data(),
                              spreads ? neighbours.owners() : neighbours.readers(),
                              isInPlace ? onHost(exchanging.received) : received_.data(),
                              width * itemBytes());
  if (!isInPlace) device_->write(received, received_.data(), spreads ? ghosts : boundary);
}

// A power of two near the largest entry, so that floats have the range and it changes no digit
Real PassProgram::findUnit(const Real* given) const {
  const Grid grid = planGrid(device_->traits(), givenRows_, givenRows_);
  std::vector<Real> largest(grid.groups);
  shareOut(*device_, grid.groups, [&](int group) {
    const int first = group * grid.groupRows;
    largest[group] = device_->traits().routines.findLargest(
        given + first, std::min(grid.groupRows, givenRows_ - first));
  });
  const double size = narrowOn_->total(*std::max_element(largest.begin(), largest.end()));
  return std::isnormal(size) ? static_cast<Real>(std::ldexp(1.0, std::ilogb(size))) : 1;
}

PendingProduct PassProgram::begin(Vector x, Vector y) {
  const ActivityScope scope(Activity::cycle);
  Device& device = *device_;
  std::optional<Device::Batch> batch;
  if (onlyLaunches_) batch.emplace(device);
  const Real unit = narrowOn_ ? findUnit(x.hostPointer()) : 1;
  for (const auto& step : steps_) {
    if (const auto* launching = std::get_if<Launching>(&step)) {
      CycleLaunch launch = launching->launch;
      launch.givenAt = x.offset;
      launch.resultAt = y.offset;
      const LevelMatrix* matrix = launching->matrix;
      device.launch(Kernel::cycle, launch.groups, launch, table_.memory(),
                    (matrix ? matrix->values() : pooledValues_).memory(),
                    (matrix ? matrix->indices() : pooledIndices_).memory(), work_.memory(),
                    x.memory, y.memory);
    } else if (const auto* wave = std::get_if<PassWave>(&step)) {
      wave->run(device, {work_.vector().hostPointer(), x.hostPointer(), y.hostPointer(), unit});
    } else if (const auto* applying = std::get_if<Applying>(&step)) {
      const Vector target = work_.vector(applying->target);
      finishProduct(device, planGrid(device.traits(), applying->rows, applying->rows),
                    applying->applied->begin(work_.vector(applying->source), target), target);
    } else {
      exchange(std::get<Exchanging>(step));
    }
  }
  return {};
}

int PassProgram::launches() const { return static_cast<int>(steps_.size()) - exchanges(); }

int PassProgram::exchanges() const { return countOf<Exchanging>(steps_); }

int PassProgram::waves() const { return countOf<PassWave>(steps_); }

}  // namespace pipegpu
