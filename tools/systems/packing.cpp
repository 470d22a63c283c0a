#include "systems/packing.hpp"

namespace pipegpu::systems {
namespace {

bool hasAt(InputFile& file, std::size_t offset, std::string_view mark) {
  const std::string_view start = file.peek(offset + mark.size());
  return offset < start.size() && startsWith(start.substr(offset), mark);
}

// pzstd starts with a frame that is to be skipped, of which there are sixteen kinds.
bool isZstandard(InputFile& file) {
  return hasAt(file, 0, "\x28\xB5\x2F\xFD") ||
         (hasAt(file, 1, "\x2A\x4D\x18") && (file.peek(1)[0] & 0xF0) == 0x50);
}

}  // namespace

Compression compressionOf(InputFile& file) {
  if (hasAt(file, 0, "BZh")) return Compression::bzip2;
  if (hasAt(file, 0, "\3757zXZ")) return Compression::xz;
  return isZstandard(file) ? Compression::zstd : Compression::none;
}

bool isArchive(InputFile& file) {
  return hasAt(file, 0, "PK\3\4") || hasAt(file, 257, {"ustar\0", 6}) ||
         hasAt(file, 257, {"ustar  \0", 8});
}

}  // namespace pipegpu::systems
