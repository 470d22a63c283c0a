/* The PETSc that is in this process, which the loader is not linked to. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* A handle for its symbols and those of its MPI, or null if there is none */
void* findRunningPetsc(void);

/* Whether it differs from the one that pipegpu was built against, in a way that changes its
   structs. If so, the message names both. It calls only what needs no PetscInitialize(). */
bool describeMismatch(void* petsc, char* message, size_t room);

/* The file that a handle takes PETSc from */
const char* petscFileOf(void* handle);
