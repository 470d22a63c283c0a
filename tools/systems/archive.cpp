#include "systems/archive.hpp"

#include <archive.h>
#include <archive_entry.h>

#include <algorithm>

#include "systems/input_error.hpp"
#include "systems/numbers.hpp"

namespace pipegpu::systems {
namespace {

bool hasAt(InputFile& file, std::size_t offset, std::string_view signature) {
  const std::string_view start = file.peek(offset + signature.size());
  return offset < start.size() && startsWith(start.substr(offset), signature);
}

}  // namespace

bool isCompressed(InputFile& file) {
  return hasAt(file, 0, "BZh") ||
         hasAt(file, 0,
               "\xFD"
               "7zXZ") ||
         hasAt(file, 0, "\x28\xB5\x2F\xFD");
}

bool isArchive(InputFile& file) {
  return hasAt(file, 0, "PK\3\4") || hasAt(file, 257, {"ustar\0", 6}) ||
         hasAt(file, 257, {"ustar  \0", 8});
}

Archive::Archive(InputFile& packed, const ReadLimits& limits)
    : packed_(packed),
      limits_(limits),
      hasMembers_(!isCompressed(packed)),
      reader_(archive_read_new(), archive_read_free) {
  if (!reader_) throw std::bad_alloc();
  archive* reader = reader_.get();
  if (hasMembers_) {
    check(archive_read_support_format_tar(reader));
    check(archive_read_support_format_zip_streamable(reader));
  } else {
    check(archive_read_support_format_raw(reader));
    // A warning would mean that the library starts another program for it.
    const auto support = hasAt(packed, 0, "BZh")    ? archive_read_support_filter_bzip2
                         : hasAt(packed, 1, "7zXZ") ? archive_read_support_filter_xz
                                                    : archive_read_support_filter_zstd;
    if (support(reader) != ARCHIVE_OK)
      throw BadContent("this libarchive lacks the compression; unpack the file");
  }
  const auto supply = [](archive* /*reader*/, void* context, const void** buffer) -> la_ssize_t {
    Archive& self = *static_cast<Archive*>(context);
    try {
      const std::string_view bytes = self.packed_.peek(1);
      self.packed_.skip(bytes.size());
      *buffer = bytes.data();
      return static_cast<la_ssize_t>(bytes.size());
    } catch (...) {
      self.failure_ = std::current_exception();
      return ARCHIVE_FATAL;
    }
  };
  check(archive_read_open(reader, this, nullptr, supply, nullptr));
}

void Archive::check(long status) {
  if (status < 0 && !failure_) {
    const char* cause = archive_error_string(reader_.get());
    failure_ = std::make_exception_ptr(
        BadContent(std::string(hasMembers_ ? "the archive" : "the compressed stream") +
                   " is damaged or truncated" + (cause ? ": " + quote(cause) : "")));
  }
  if (failure_) std::rethrow_exception(failure_);
}

Archive::Member* Archive::next() {
  if (member_) member_->file.skipToEnd();
  member_.reset();
  archive_entry* entry = nullptr;
  do {
    const int status = archive_read_next_header(reader_.get(), &entry);
    if (status == ARCHIVE_EOF) return packed_.skipToEnd(), nullptr;
    check(status == ARCHIVE_WARN ? ARCHIVE_OK : status);  // such as a name in another encoding
    limits_.checkMember(++entries_, static_cast<double>(archive_entry_size(entry)));
  } while (archive_entry_filetype(entry) != AE_IFREG);

  const char* given = archive_entry_pathname(entry);
  std::string name = hasMembers_ && given ? given : "";
  std::replace_if(
      name.begin(), name.end(), [](char c) { return c < ' ' || c > '~'; }, '?');
  const auto read = [this](char* buffer, std::size_t room) {
    const la_ssize_t count = archive_read_data(reader_.get(), buffer, room);
    check(count);
    return static_cast<std::size_t>(count);
  };
  return &member_.emplace(
      Member{name, {packed_.path() + (hasMembers_ ? ": " + name : ""), packed_, read}});
}

}  // namespace pipegpu::systems
