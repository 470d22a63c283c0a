// How a file is packed, beyond the gzip that InputFile undoes.
#pragma once

#include "systems/input_file.hpp"

namespace pipegpu::systems {

enum class Compression { none, bzip2, xz, zstd };

Compression compressionOf(InputFile& file);
// Tar or zip
bool isArchive(InputFile& file);

}  // namespace pipegpu::systems
