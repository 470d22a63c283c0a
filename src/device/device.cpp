#include "device/device.hpp"

#include <algorithm>
#include <limits>
#include <utility>

namespace pipegpu {

template <class Work>
void Device::attempt(Work work) {
  if (failure_) return;
  try {
    work();
  } catch (...) {
    failure_ = std::current_exception();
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
  readTarget_ = to;
  readCount_ = count;
  if (count == 0) return;
  attempt([&] {
    enqueueRead(from.memory, from.offset * sizeof(Real), to, count * sizeof(Real));
    readIsUnderWay_ = true;
  });
}

void Device::finishRead() {
  if (readCount_ == 0) return;
  // A read under way must end even if a later launch has failed: it writes to the caller's memory.
  std::exception_ptr earlier = std::exchange(failure_, nullptr);
  if (std::exchange(readIsUnderWay_, false)) {
    attemptTransfer(Activity::read, readCount_ * sizeof(Real), [&] { awaitRead(); });
  }
  if (earlier) failure_ = std::move(earlier);
  if (failure_) std::fill_n(readTarget_, readCount_, std::numeric_limits<Real>::quiet_NaN());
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

void Device::beginBatch() {
  attempt([&] { openBatch(); });
}

void Device::endBatch() {
  attempt([&] { closeBatch(); });
}

void Device::synchronise() {
  attempt([&] { awaitAll(); });
}

void Device::throwIfFailed() {
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

Buffer::~Buffer() {
  if (!device_) return;
  device_->release(memory_, bytes_);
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
