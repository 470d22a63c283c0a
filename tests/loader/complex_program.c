/* Prints why the plugin that is named cannot run. */
#include <dlfcn.h>
#include <stdio.h>

int PetscGetVersionNumber(void);

int main(int argc, char** argv) {
  void* const plugin = argc == 2 ? dlopen(argv[1], RTLD_NOW) : NULL;
  if (!plugin) return 1;
  const char* const error = ((const char* (*)(void))dlsym(plugin, "PipeGPUGetLoadError"))();
  puts(error ? error : "It can run.");
  return PetscGetVersionNumber();
}
