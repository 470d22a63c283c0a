#include "systems/archive.hpp"

#include <archive.h>
#include <archive_entry.h>

#include <clocale>

#include "systems/input_error.hpp"
#include "systems/numbers.hpp"
#include "systems/packing.hpp"

namespace pipegpu::systems {
namespace {

// libarchive drops a name that the thread's locale cannot spell.
int readHeaderInUtf8(archive* reader, archive_entry** entry, std::string& name) {
  static const locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  const locale_t before = uselocale(utf8);
  const int status = archive_read_next_header(reader, entry);
  const char* given =
      status == ARCHIVE_OK || status == ARCHIVE_WARN ? archive_entry_pathname(*entry) : nullptr;
  uselocale(before);
  name = given ? given : "";
  for (std::size_t at = 0; at < name.size(); ++at) {  // messages must not steer a terminal
    const auto byte = [&](std::size_t place) { return static_cast<unsigned char>(name[place]); };
    if (byte(at) == 0xC2 && byte(at + 1) >= 0x80 && byte(at + 1) < 0xA0) name.replace(at, 2, "?");
    if (byte(at) < ' ' || byte(at) == 0x7F) name[at] = '?';
  }
  return status;
}

}  // namespace

Archive::Archive(InputFile& packed, const ReadLimits& limits)
    : packed_(packed),
      limits_(limits),
      hasMembers_(compressionOf(packed) == Compression::none),
      reader_(archive_read_new(), archive_read_free) {
  if (!reader_) throw std::bad_alloc();
  archive* reader = reader_.get();
  if (hasMembers_) {
    check(archive_read_support_format_tar(reader));
    check(archive_read_support_format_zip_streamable(reader));
  } else {
    check(archive_read_support_format_raw(reader));
    // A warning would mean that the library starts another program for it.
    const auto support =
        compressionOf(packed) == Compression::bzip2 ? archive_read_support_filter_bzip2
        : compressionOf(packed) == Compression::xz  ? archive_read_support_filter_xz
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
  std::string name;
  do {
    const int status = readHeaderInUtf8(reader_.get(), &entry, name);
    if (status == ARCHIVE_EOF) return packed_.skipToEnd(), nullptr;
    check(status == ARCHIVE_WARN ? ARCHIVE_OK : status);  // such as a name in another encoding
    limits_.checkMember(++entries_, static_cast<double>(archive_entry_size(entry)));
  } while (archive_entry_filetype(entry) != AE_IFREG);

  const auto read = [this](char* buffer, std::size_t room) {
    const la_ssize_t count = archive_read_data(reader_.get(), buffer, room);
    check(count);
    return static_cast<std::size_t>(count);
  };
  return &member_.emplace(Member{
      hasMembers_ ? name : "", {packed_.path() + (hasMembers_ ? ": " + name : ""), packed_, read}});
}

}  // namespace pipegpu::systems
