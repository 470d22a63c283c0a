#include "petsc/entry/host_petsc.hpp"

#include <dlfcn.h>

#include <cstring>

#include "petsc/versions.hpp"

namespace pipegpu {
namespace {

std::string differs(const std::string& built, const std::string& running) {
  return built == running ? ""
                          : "pipegpu was built for " + built + ", but this program runs " + running;
}

std::string release(int major, int minor) {
  return "PETSc " + std::to_string(major) + "." + std::to_string(minor);
}

std::string compareRelease() {
  // Wide and zeroed, these suit either size of PetscInt on a little-endian machine.
  std::int64_t numbers[4] = {};
  const auto at = [&](int index) { return reinterpret_cast<PetscInt*>(&numbers[index]); };
  (void)PetscGetVersionNumber(at(0), at(1), at(2), at(3));
  return differs(release(PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR),
                 release(static_cast<int>(*at(0)), static_cast<int>(*at(1))));
}

// By name, since the enumerator for a scalar depends on the build.
std::string compareSize(const char* typeName, std::size_t builtSize, const char* what) {
  PetscDataType type = PETSC_DATATYPE_UNKNOWN;
  PetscBool isKnown = PETSC_FALSE;
  std::size_t size = builtSize;
  (void)PetscDataTypeFromString(typeName, &type, &isKnown);
  if (isKnown) (void)PetscDataTypeGetSize(type, &size);
  const auto describe = [&](std::size_t bytes) {
    return "a PETSc with " + std::to_string(8 * bytes) + "-bit " + what;
  };
  return differs(describe(builtSize), describe(size));
}

// A feature shows in a symbol that only such a build of the running library has.
std::string compareFeature(const char* symbol, bool isBuiltIn, const char* feature) {
  Dl_info running;
  if (!dladdr(dlsym(RTLD_DEFAULT, "PetscGetVersionNumber"), &running)) return "";
  void* library = dlopen(running.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  if (!library) return "";
  const bool isPresent = dlsym(library, symbol) != nullptr;
  dlclose(library);
  const auto describe = [&](bool has) {
    return std::string("a PETSc ") + (has ? "with " : "without ") + feature;
  };
  return differs(describe(isBuiltIn), describe(isPresent));
}

std::string compareMpi() {
#if defined(PETSC_HAVE_MPIUNI)
  return "";
#else
#if defined(OPEN_MPI)
  constexpr bool isBuiltForOpenMpi = true;
#else
  constexpr bool isBuiltForOpenMpi = false;
#endif
  char version[1 << 14] = "";  // longer than any MPI's MPI_MAX_LIBRARY_VERSION_STRING
  int length = 0;
  MPI_Get_library_version(version, &length);
  const auto describe = [](bool isOpenMpi) {
    return isOpenMpi ? "Open MPI" : "an MPI other than Open MPI";
  };
  return differs(describe(isBuiltForOpenMpi), describe(std::strstr(version, "Open MPI")));
#endif
}

}  // namespace

std::string describePetscMismatch() {
  std::string mismatch = compareRelease();
  if (mismatch.empty()) mismatch = compareMpi();
  if (mismatch.empty()) mismatch = compareSize("int", sizeof(PetscInt), "indices");
  if (mismatch.empty()) mismatch = compareSize("scalar", sizeof(PetscScalar), "scalars");
  if (mismatch.empty()) mismatch = compareFeature("petscstack", petscHasCallStack, "debugging");
  if (mismatch.empty())
    mismatch = compareFeature("PetscLogGpuTime", petscHasDevices, "GPU support");
  return mismatch;
}

}  // namespace pipegpu
