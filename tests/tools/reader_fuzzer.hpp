#pragma once

#include <cstddef>
#include <cstdint>

// Throws std::logic_error if the readers mishandle these bytes.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);
