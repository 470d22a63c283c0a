#include "systems/input_file.hpp"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "systems/input_error.hpp"

namespace pipegpu::systems {
namespace {

// zlib, because libarchive does not compare gzip's checksum
std::size_t readThroughGzip(gzFile file, char* buffer, std::size_t room) {
  const int count = gzread(file, buffer, room);
  if (count > 0) return count;
  int status = Z_OK;
  gzerror(file, &status);
  if (status == Z_ERRNO) throw BadContent(std::string("cannot read: ") + std::strerror(errno));
  if (status == Z_BUF_ERROR) throw BadContent("the gzip stream is truncated");
  if (status != Z_OK) throw BadContent("the gzip stream is damaged");
  return 0;
}

}  // namespace

InputFile::InputFile(std::string path, const ReadLimits& limits)
    : path_(std::move(path)),
      origin_(std::make_shared<Origin>(Origin{{nullptr, gzclose}, limits})) {
  origin_->file.reset(gzopen(path_.c_str(), "rb"));
  if (!origin_->file) throw InputError(path_, std::string("cannot open: ") + std::strerror(errno));
  source_ = [file = origin_->file.get()](char* buffer, std::size_t room) {
    return readThroughGzip(file, buffer, room);
  };
}

InputFile::InputFile(std::string path, const InputFile& packed, Source source)
    : path_(std::move(path)),
      origin_(packed.origin_),
      layer_(std::min(packed.layer_ + 1, layers - 1)),
      source_(std::move(source)) {}

void InputFile::refill(std::size_t count) {
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  while (end_ < count) {
    const std::size_t added = source_(buffer_.data() + end_, buffer_.size() - end_);
    if (added == 0) return;
    end_ += added;
    origin_->unpackedBytes[layer_] += static_cast<double>(added);
    gzFile file = origin_->file.get();
    const bool isGzipped = gzdirect(file) == 0;
    if (layer_ == 0 && !isGzipped) continue;
    // A pipe has no offset, which is then negative.
    origin_->limits.checkUnpacked(
        origin_->unpackedBytes[layer_] - origin_->expectedBytes,
        isGzipped ? static_cast<double>(gzoffset(file)) : origin_->unpackedBytes[0]);
  }
}

void InputFile::skipToEnd() {
  while (const std::size_t count = peek(1).size()) skip(count);
}

}  // namespace pipegpu::systems
