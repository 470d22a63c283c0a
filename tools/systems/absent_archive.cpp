// In the place of archive.cpp, where libarchive was not found.
#include "systems/archive.hpp"

namespace pipegpu::systems {

Archive::Archive(InputFile& packed, const ReadLimits& limits)
    : packed_(packed), limits_(limits), hasMembers_(false), reader_(nullptr, nullptr) {}

Archive::Member* Archive::next() {
  throw BadContent(
      "this is a zip, npz, tar, bzip2, xz or Zstandard file, and pipegpu was built without "
      "libarchive; unpack it, or install libarchive with its headers and build again");
}

}  // namespace pipegpu::systems
