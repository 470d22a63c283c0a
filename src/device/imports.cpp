#include "device/imports.hpp"

#include <dlfcn.h>
#include <link.h>

#include <algorithm>
#include <cstring>

namespace pipegpu {
namespace {

// The names of its dynamic symbols and libraries
std::string_view namesIn(const link_map& object) {
  ElfW(Addr) address = 0;
  std::size_t size = 0;
  for (const ElfW(Dyn)* entry = object.l_ld; entry && entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_STRTAB) address = entry->d_un.d_ptr;
    if (entry->d_tag == DT_STRSZ) size = entry->d_un.d_val;
  }
  if (address < object.l_addr) address += object.l_addr;  // not every loader relocates it
  return {reinterpret_cast<const char*>(address), size};  // NOLINT(performance-no-int-to-ptr)
}

bool isLinkedTo(const link_map& object, const link_map& library) {
  const std::string_view path = library.l_name, file = path.substr(path.rfind('/') + 1);
  for (const ElfW(Dyn)* entry = object.l_ld; entry && entry->d_tag != DT_NULL; ++entry) {
    if (entry->d_tag == DT_NEEDED && file == &namesIn(object)[entry->d_un.d_val]) return true;
  }
  return false;
}

const link_map* objectHolding(const void* address) {
  Dl_info info;
  void* object = nullptr;
  dladdr1(address, &info, &object, RTLD_DL_LINKMAP);
  return static_cast<const link_map*>(object);
}

}  // namespace

Importer findImporter(const void* exported, std::initializer_list<std::string_view> parts) {
  static const int anchor = 0;
  const link_map *const library = objectHolding(exported), *const plugin = objectHolding(&anchor);
  const link_map* object = plugin;
  while (object->l_prev) object = object->l_prev;
  Importer found = Importer::none;
  for (; object; object = object->l_next) {
    if (object == plugin || (object->l_prev && !isLinkedTo(*object, *library))) continue;
    const std::string_view names = namesIn(*object);
    const auto has = [&](std::string_view part) {
      return memmem(names.data(), names.size(), part.data(), part.size()) != nullptr;
    };
    if (std::any_of(parts.begin(), parts.end(), has))
      found = std::max(found, has("PyInit_PETSc") ? Importer::binding : Importer::program);
  }
  return found;
}

}  // namespace pipegpu
