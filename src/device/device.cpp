#include "device/device.hpp"

#include <algorithm>
#include <limits>
#include <utility>

#include "device/error.hpp"

namespace pipegpu {

void Device::beginTurn() {
  if (!traits_.isHost() && !isLostToFork()) queueMutex_.lock();
}

void Device::endTurn() {
  if (!traits_.isHost() && !isLostToFork()) queueMutex_.unlock();
}

struct Device::Turn {
  explicit Turn(Device& taken) : device(taken) { device.beginTurn(); }
  ~Turn() { device.endTurn(); }
  Device& device;
};

void Device::requireDriver() const {
  if (!isLostToFork()) return;
  throw Error(Error::Cause::unsupported,
              "The device '" + traits_.name +
                  "' was opened before fork(), and its driver does not work in the child. Use "
                  "-pipegpu_backend host, or fork before the first solve");
}

bool Device::hasFailed() const {
  if (!anyThreadHasFailed_.load(std::memory_order_relaxed)) return false;
  const std::lock_guard<std::mutex> lock(failuresMutex_);
  return failures_.count(std::this_thread::get_id()) > 0;
}

std::exception_ptr Device::exchangeFailure(std::exception_ptr failure) {
  if (!failure && !hasFailed()) return nullptr;
  const std::lock_guard<std::mutex> lock(failuresMutex_);
  const auto own = failures_.try_emplace(std::this_thread::get_id()).first;
  std::swap(own->second, failure);
  if (!own->second) failures_.erase(own);
  anyThreadHasFailed_.store(!failures_.empty(), std::memory_order_relaxed);
  return failure;
}

template <class Work>
void Device::attempt(Work work) {
  if (hasFailed()) return;
  const Turn turn(*this);
  try {
    requireDriver();
    work();
  } catch (...) {
    exchangeFailure(std::current_exception());
  }
}

// On the host back end nothing crosses a bus, so nothing is counted.
template <class Work>
void Device::attemptTransfer(Activity direction, std::size_t bytes, Work work) {
  if (traits_.isHost()) return attempt(work);
  const bool isRead = direction == Activity::read;
  ++(isRead ? counts.reads : counts.writes);
  (isRead ? counts.bytesRead : counts.bytesWritten) += static_cast<std::int64_t>(bytes);
  const ActivityScope scope(direction, bytes);
  attempt(work);
}

Buffer Device::allocate(std::size_t bytes, Contents contents) {
  requireDriver();
  const Turn turn(*this);
  Buffer buffer;
  bytes = std::max(bytes, sizeof(Real));
  buffer.memory_ = contents == Contents::zeros ? allocateZeroed(bytes) : allocateUnset(bytes);
  buffer.bytes_ = bytes;
  buffer.device_ = shared_from_this();
  ++counts.allocations;
  ++counts.liveBuffers;
  counts.liveBytes += static_cast<std::int64_t>(bytes);
  return buffer;
}

void Device::clear(const Buffer& buffer) {
  attempt([&] { enqueueClear(buffer.memory(), buffer.bytes()); });
}

void Device::write(Memory to, std::size_t byteOffset, const void* from, std::size_t bytes) {
  if (bytes == 0) return;
  attemptTransfer(Activity::write, bytes, [&] { enqueueWrite(to, byteOffset, from, bytes); });
}

void Device::startRead(Vector from, Real* to, std::size_t count) {
  const auto enqueue = [&] {
    enqueueRead(from.memory, from.offset * sizeof(Real), to, count * sizeof(Real));
  };
  if (traits_.isHost()) {
    if (count > 0) attempt(enqueue);
    if (hasFailed()) std::fill_n(to, count, std::numeric_limits<Real>::quiet_NaN());
    return;
  }
  beginTurn();
  readTarget_ = to;
  readCount_ = count;
  if (count > 0) attempt([&] { enqueue(), readIsUnderWay_ = true; });
}

void Device::finishRead() {
  if (traits_.isHost()) return;
  // A read under way must end even if a later launch has failed: it writes to the caller's memory.
  const std::exception_ptr earlier = exchangeFailure(nullptr);
  if (std::exchange(readIsUnderWay_, false)) {
    attemptTransfer(Activity::read, readCount_ * sizeof(Real), [&] { awaitRead(); });
  }
  if (earlier) exchangeFailure(earlier);
  if (hasFailed()) std::fill_n(readTarget_, readCount_, std::numeric_limits<Real>::quiet_NaN());
  endTurn();
}

void Device::copy(Vector to, Vector from, std::size_t count) {
  if (count == 0) return;
  attempt([&] {
    enqueueCopy(to.memory, to.offset * sizeof(Real), from.memory, from.offset * sizeof(Real),
                count * sizeof(Real));
  });
}

void Device::submit(const Launch& launch) {
  ++counts.launches;
  const ActivityScope scope(Activity::launch);
  attempt([&] { enqueueLaunch(launch); });
}

Device::Batch::Batch(Device& device) : device_(device) {
  if (device.traits_.isHost()) return;
  device.beginTurn();
  isOutermost_ = !std::exchange(device.isInBatch_, true);
  if (isOutermost_) device.attempt([&] { device.openBatch(); });
}

void Device::Batch::endIteration() {
  if (isOutermost_) device_.attempt([&] { device_.closeIteration(); });
}

Device::Batch::~Batch() {
  if (isOutermost_) {
    device_.attempt([&] { device_.closeBatch(); });
    device_.isInBatch_ = false;
  }
  device_.endTurn();
}

void Device::synchronise() {
  attempt([&] { awaitAll(); });
}

void Device::awaitOthers() {
  attempt([&] { awaitContext(); });
}

void Device::throwIfFailed() {
  if (const std::exception_ptr failure = exchangeFailure(nullptr)) std::rethrow_exception(failure);
}

Buffer::~Buffer() {
  if (!device_) return;
  const Device::Turn turn(*device_);
  if (!device_->isLostToFork()) device_->release(memory_, bytes_);
  --counts.liveBuffers;
  counts.liveBytes -= static_cast<std::int64_t>(bytes_);
}

void Buffer::swap(Buffer& other) noexcept {
  std::swap(device_, other.device_);
  std::swap(memory_, other.memory_);
  std::swap(bytes_, other.bytes_);
}

void Buffer::reserve(Device& device, std::size_t count) {
  if (device_.get() == &device && bytes_ >= count * sizeof(Real)) return;
  *this = Buffer();  // first, so that the old and the new are never both held
  *this = device.allocate(count * sizeof(Real));
}

}  // namespace pipegpu
