// Files that are not read, but can be named.
#pragma once

#include "systems/input_file.hpp"

namespace pipegpu::systems {

// Throws BadContent, which says what the file seems to be and what to do, if it is one of those.
void refuseForeignFormat(InputFile& file);

}  // namespace pipegpu::systems
