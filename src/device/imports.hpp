// What the process's program and libraries may call in a shared library.
#pragma once

#include <initializer_list>
#include <string_view>

namespace pipegpu {

// A binding to another language imports all of a library, whatever its scripts call.
enum class Importer { none, binding, program };

// Of any symbol whose name has one of these parts. It looks at the program, and at the other
// libraries that are linked to the one that holds `exported`.
Importer findImporter(const void* exported, std::initializer_list<std::string_view> parts);

}  // namespace pipegpu
