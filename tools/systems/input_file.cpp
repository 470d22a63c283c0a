#include "systems/input_file.hpp"

#include <cerrno>
#include <cstring>
#include <utility>

#include "systems/input_error.hpp"

namespace pipegpu::systems {

constexpr std::size_t bufferBytes = 1 << 16;

InputFile::InputFile(std::string path)
    : path_(std::move(path)), file_(nullptr, gzclose), buffer_(bufferBytes) {
  file_.reset(gzopen(path_.c_str(), "rb"));
  if (!file_) throw InputError(path_, std::string("cannot open: ") + std::strerror(errno));
}

void InputFile::refill() {
  std::memmove(buffer_.data(), buffer_.data() + begin_, end_ - begin_);
  end_ -= std::exchange(begin_, 0);
  const int count = gzread(file_.get(), buffer_.data() + end_, buffer_.size() - end_);
  if (count > 0) {
    end_ += count;
    return;
  }
  int status = Z_OK;
  gzerror(file_.get(), &status);
  if (status == Z_ERRNO) throw BadContent(std::string("cannot read: ") + std::strerror(errno));
  if (status == Z_BUF_ERROR) throw BadContent("the gzip stream is truncated");
  if (status != Z_OK) throw BadContent("the gzip stream is damaged");
}

}  // namespace pipegpu::systems
