// What surrounds a test: ranks, options, error messages, printed text and the plugin's counts.
#pragma once

#include <pipegpu.h>

#include <functional>
#include <string>

namespace pipegpu::test {

int rankOf(MPI_Comm comm = PETSC_COMM_WORLD);
int sizeOf(MPI_Comm comm = PETSC_COMM_WORLD);
// Collective.
bool sameOnAllRanks(long value, MPI_Comm comm = PETSC_COMM_WORLD);

// The value of an option such as "-pipegpu_backend", or "".
std::string optionValue(const char* name);
bool optionIsOn(const char* name);
// Whether -test_quick asks for fewer and smaller cases.
bool isQuickRun();
// Whether -test_thorough lifts the limits that keep a run within minutes.
bool isThoroughRun();
// Whether the run names the host back end, which counts no reads or writes.
bool isHostRun();

// Whether -test_optional is on and the run's back end cannot solve a small system. It prints why.
bool skipsAbsentBackend();
inline constexpr int exitSkipped = 77;

// The folder that the build was given as PIPEGPU_TEST_MATRICES, or "".
std::string matrixFolder();
inline constexpr const char* noMatrixFolder =
    "configure with -DPIPEGPU_TEST_MATRICES=<a folder of SuiteSparse matrices, NAME.mtx.gz>";

inline constexpr const char* refineAlways =
    PETSC_VERSION_GE(3, 26, 0) ? " -ksp_orthogonalization_cgs_refinement_type refine_always "
                               : " -ksp_gmres_cgs_refinement_type refine_always ";

// "name value", with all the value's digits.
std::string option(const std::string& name, double value);

// Adds options, such as "-pc_type sor -ksp_max_it 3", to the database while it lives.
class ScopedOptions {
 public:
  explicit ScopedOptions(const std::string& options);
  ScopedOptions(const ScopedOptions&) = delete;
  ScopedOptions& operator=(const ScopedOptions&) = delete;
  ~ScopedOptions();

 private:
  PetscOptions database_ = nullptr;
};

// Solvers that get their type while it lives are replaced.
struct Replacing {
  explicit Replacing(PipeGPUReplacement replacement = PIPEGPU_REPLACE_SOLVERS);
  Replacing(const Replacing&) = delete;
  Replacing& operator=(const Replacing&) = delete;
  ~Replacing();
};

// The message of the PETSc error that the action raises, unprinted; "" if it raises none. PETSc
// frees nothing on its way out of an error, so such tests cannot run under CHECK_LEAKS.
std::string errorMessageOf(const std::function<void()>& action);

// What the action prints on an ASCII viewer. Collective; every rank gets the text.
std::string viewedText(const std::function<void(PetscViewer)>& action,
                       MPI_Comm comm = PETSC_COMM_WORLD);

// After PetscLogDefaultBegin()
PetscEventPerfInfo loggedFor(const char* name);

PetscInt64 countOf(PipeGPUCounter counter);
// How far the action advances a counter.
PetscInt64 countDuring(PipeGPUCounter counter, const std::function<void()>& action);

}  // namespace pipegpu::test
