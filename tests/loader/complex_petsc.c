#include <string.h>

int PetscGetVersionNumber(void) { return 0; }

int PetscDataTypeFromString(const char* name, int* type, int* isKnown) {
  *type = strcmp(name, "scalar") == 0 || strcmp(name, "complex") == 0 ? 2 : 1;
  *isKnown = 1;
  return 0;
}
