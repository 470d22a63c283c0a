#include "running_petsc.h"

#include <dlfcn.h>
#include <link.h>
#include <petscsys.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { textRoom = 96 };
typedef struct {
  char built[textRoom], running[textRoom];
} Trait;

static const char* const anchor = "PetscGetVersionNumber";

#define LOOK_UP(petsc, name) ((__typeof__(name)*)dlsym(petsc, #name))

const char* petscFileOf(void* handle) {
  Dl_info found;
  void* const address = dlsym(handle, anchor);
  return address && dladdr(address, &found) ? found.dli_fname : "";
}

/* petsc4py loads its PETSc out of the global scope. */
void* findRunningPetsc(void) {
  void* const program = dlopen(NULL, RTLD_LAZY);
  if (dlsym(program, anchor)) return dlopen(petscFileOf(program), RTLD_LAZY | RTLD_NOLOAD);
  struct link_map* object = NULL;
  if (dlinfo(program, RTLD_DI_LINKMAP, &object) != 0) return NULL;
  for (; object; object = object->l_next) {
    if (!strstr(object->l_name, "libpetsc")) continue;
    void* const library = dlopen(object->l_name, RTLD_LAZY | RTLD_NOLOAD);
    if (library && dlsym(library, anchor)) return library;
  }
  return NULL;
}

static Trait release(void* petsc) {
  /* Wide and zeroed, these suit either size of PetscInt on a little-endian machine. */
  union {
    int64_t wide;
    PetscInt own;
  } numbers[4] = {{0}};
  (void)LOOK_UP(petsc, PetscGetVersionNumber)(&numbers[0].own, &numbers[1].own, &numbers[2].own,
                                              &numbers[3].own);
  Trait trait;
  snprintf(trait.built, textRoom, "PETSc %d.%d", PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR);
  snprintf(trait.running, textRoom, "PETSc %d.%d", (int)numbers[0].own, (int)numbers[1].own);
  return trait;
}

/* Within each family the libraries share an ABI. */
static Trait mpiFamily(void* petsc) {
  const char *const openMpi = "Open MPI", *const mpich = "MPICH or its kin", *const none = "no MPI";
#if defined(PETSC_HAVE_MPIUNI)
  const char* const built = none;
#elif defined(OPEN_MPI)
  const char* const built = openMpi;
#else
  const char* const built = mpich;
#endif
  Trait trait;
  snprintf(trait.built, textRoom, "%s", built);
  snprintf(trait.running, textRoom, "%s",
           dlsym(petsc, "Petsc_MPI_Init")        ? none
           : dlsym(petsc, "ompi_mpi_comm_world") ? openMpi
                                                 : mpich);
  return trait;
}

/* By name, since the enumerator for a scalar depends on the build */
static PetscDataType typeNamed(void* petsc, const char* name) {
  PetscDataType type = PETSC_DATATYPE_UNKNOWN;
  int isKnown = 0; /* as wide as any PetscBool */
  (void)LOOK_UP(petsc, PetscDataTypeFromString)(name, &type, (PetscBool*)&isKnown);
  return type;
}

static Trait width(void* petsc, const char* typeName, size_t builtBytes, const char* what) {
  const PetscDataType type = typeNamed(petsc, typeName);
  size_t bytes = builtBytes;
  if (type != PETSC_DATATYPE_UNKNOWN) (void)LOOK_UP(petsc, PetscDataTypeGetSize)(type, &bytes);
  Trait trait;
  snprintf(trait.built, textRoom, "%zu-bit %s", 8 * builtBytes, what);
  snprintf(trait.running, textRoom, "%zu-bit %s", 8 * bytes, what);
  return trait;
}

/* A feature shows in a symbol that only such a build of the library has. */
static Trait feature(void* petsc, const char* symbol, bool isBuiltIn, const char* name) {
  Trait trait;
  snprintf(trait.built, textRoom, "%s%s", isBuiltIn ? "" : "no ", name);
  snprintf(trait.running, textRoom, "%s%s", dlsym(petsc, symbol) ? "" : "no ", name);
  return trait;
}

bool describeMismatch(void* petsc, char* message, size_t room) {
  if (typeNamed(petsc, "scalar") == typeNamed(petsc, "complex")) {
    snprintf(message, room,
             "this program's PETSc has complex scalars (%s), and pipegpu is only for real ones. "
             "Use a real PETSc, or run without pipegpu.",
             petscFileOf(petsc));
    return true;
  }
  const bool hasCallStack =
      PetscDefined(USE_DEBUG) && (PETSC_VERSION_LT(3, 19, 0) || !PetscDefined(HAVE_THREADSAFETY));
  const Trait traits[] = {
      release(petsc),
      mpiFamily(petsc),
      width(petsc, "int", sizeof(PetscInt), "indices"),
      width(petsc, "scalar", sizeof(PetscScalar), "scalars"),
      feature(petsc, "petscstack", hasCallStack, "debugging"),
      feature(petsc, "PetscLogGpuTime", PetscDefined(HAVE_DEVICE), "GPU support")};
  /* The release and the MPI are always named. */
  const size_t count = sizeof traits / sizeof *traits;
  size_t at = 0;
  while (at < count && strcmp(traits[at].built, traits[at].running) == 0) ++at;
  if (at == count) return false;
  const Trait more = at < 2 ? (Trait){"", ""} : traits[at];
  const char* const joint = at < 2 ? "" : " and ";
  snprintf(message, room,
           "pipegpu was built for %s with %s%s%s, but this program runs %s with %s%s%s (%s). Build "
           "pipegpu against the program's PETSc.",
           traits[0].built, traits[1].built, joint, more.built, traits[0].running,
           traits[1].running, joint, more.running, petscFileOf(petsc));
  return true;
}
