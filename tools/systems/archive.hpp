// Compressed files and archives, unpacked as they are read. Nothing is written to disk.
#pragma once

#include <exception>
#include <memory>
#include <optional>

#include "systems/input_file.hpp"

struct archive;

namespace pipegpu::systems {

// A compressed file has one member, under its own name. Throws BadContent.
class Archive {
 public:
  struct Member {
    std::string name;
    InputFile file;
  };

  Archive(InputFile& packed, const ReadLimits& limits);
  Archive(const Archive&) = delete;
  Archive& operator=(const Archive&) = delete;

  // The next regular file, which lasts until the next call, or null at the end
  Member* next();

 private:
  void check(long status);

  InputFile& packed_;
  const ReadLimits& limits_;
  const bool hasMembers_;
  std::unique_ptr<archive, int (*)(archive*)> reader_;
  std::exception_ptr failure_;  // which cannot pass through the library
  std::optional<Member> member_;
  int entries_ = 0;
};

}  // namespace pipegpu::systems
