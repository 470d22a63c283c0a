#include "compare/settings.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <sstream>

#include "compare/errors.hpp"

namespace pipegpu::compare {
namespace {

std::string textOption(const std::string& name) {
  std::array<char, PETSC_MAX_PATH_LEN> value{};
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsGetString(nullptr, nullptr, name.c_str(), value.data(), value.size(), &given));
  if (given && value[0] == '\0') throw Failure(name + " needs a value");
  return value.data();
}

// PETSc's own parser lets a number that is too large wrap around.
std::optional<PetscInt> countOption(const std::string& name) {
  const std::string text = textOption(name);
  if (text.empty()) return std::nullopt;
  PetscInt count = 0;
  const char* end = text.data() + text.size();
  if (std::from_chars(text.data(), end, count).ptr == end && count > 0) return count;
  throw Failure(name + " needs a positive whole number, not '" + text + "'");
}

bool flagOption(const char* name) {
  PetscBool value = PETSC_FALSE;
  check(PetscOptionsGetBool(nullptr, nullptr, name, &value, nullptr));
  return value;
}

std::optional<Method> methodOption() {
  const std::string type = textOption("-ksp_type");
  if (type.empty() || type == KSPPREONLY) return std::nullopt;
  for (const Method& method : methods) {
    if (type == method.stockType || type == method.pluginType) return method;
  }
  throw Failure("pipegpu has no counterpart of -ksp_type " + type +
                "; choose cg, bcgs, gmres, fgmres or minres, or preonly for a direct solver");
}

std::vector<std::string> backendsOption(bool searches) {
  std::vector<std::string> backends;
  std::istringstream list(textOption("-pipegpu_backend"));
  for (std::string name; std::getline(list, name, ',');) {
    for (char& c : name) c = std::tolower(static_cast<unsigned char>(c));
    if (name != "host" && name != "opencl" && name != "cuda" && name != "auto") {
      throw Failure("unknown back end '" + name + "'; choose from host, opencl, cuda and auto");
    }
    backends.push_back(name);
  }
  if (backends.empty() && searches) return {"auto"};
  if (backends.empty()) return {"host", "opencl", "cuda"};
  return backends;
}

// pipegpu has no factorisation, so the same one on both sides would show nothing. Its options leave
// the database, where they would spoil the others' ILU.
void separateDirectSolver(Settings& settings) {
  const auto types = {PCLU, PCCHOLESKY, PCQR, PCSVD, PCREDUNDANT};
  std::string& type = settings.preconditioner;
  if (textOption("-ksp_type") != KSPPREONLY &&
      std::find(types.begin(), types.end(), type) == types.end())
    return;
  settings.directOptions = {"-pc_type", type.empty() ? PCLU : type};
  check(PetscOptionsClearValue(nullptr, "-pc_type"));
  for (const auto& [name, value] : pairsOf(std::exchange(settings.solverOptions, {}))) {
    if (name == "-pc_type") continue;
    if (hasPart(name, "pc_") || hasPart(name, "mumps")) {
      settings.directOptions.insert(settings.directOptions.end(),
                                    {name, value.empty() ? "1" : value});
      check(PetscOptionsClearValue(nullptr, name.c_str()));
    } else {
      settings.solverOptions.push_back(name);
      if (!value.empty()) settings.solverOptions.push_back(value);
    }
  }
  type.clear();
}

}  // namespace

Settings readSettings(const CommandLine& line) {
  Settings settings;
  settings.matrixFile = line.file;
  settings.solverOptions = line.solverOptions;
  if (isGiven("-symmetric")) {
    char value[PETSC_MAX_PATH_LEN] = "";
    check(PetscOptionsGetString(nullptr, nullptr, "-symmetric", value, sizeof value, nullptr));
    settings.isHalfOfSymmetric = value == line.file || flagOption("-symmetric");
  }
  settings.rhsFile = textOption("-rhs");
  settings.model = textOption("-model");
  settings.modelSize = countOption("-model_size");
  settings.blockSize = countOption("-mat_block_size");
  settings.matrixType = textOption("-mat_type");
  settings.method = methodOption();
  settings.preconditioner = textOption("-pc_type");
  separateDirectSolver(settings);
  const std::optional<PetscInt> searchSeconds = countOption("-search_seconds");
  settings.searches = isGiven("-search") || searchSeconds || !settings.directOptions.empty();
  settings.searchSeconds = static_cast<double>(searchSeconds.value_or(60));
  settings.backends = backendsOption(settings.searches);
  settings.repeats = countOption("-repeat");
  settings.csvFile = textOption("-csv");
  settings.solutionFile = textOption("-solution");
  settings.listDevices = flagOption("-list_devices");
  if (!line.file.empty() && (!settings.model.empty() || settings.modelSize)) {
    throw Failure("give either a file or -model and -model_size, not both");
  }
  return settings;
}

bool isGiven(const std::string& option) {
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsHasName(nullptr, nullptr, option.c_str(), &given));
  return given;
}

Method defaultMethod(bool mayBePositiveDefinite) {
  return mayBePositiveDefinite ? conjugateGradients : gmres;
}

std::vector<std::string> unusedOptions() {
  PetscInt count = 0;
  char** names = nullptr;
  char** values = nullptr;
  check(PetscOptionsLeftGet(nullptr, &count, &names, &values));
  std::vector<std::string> unused;
  for (PetscInt i = 0; i < count; ++i) {
    const std::string name = std::string("-") + names[i];
    // PetscFinalize() has yet to read these.
    const auto startsName = [&](const char* prefix) { return name.rfind(prefix, 0) == 0; };
    const auto late = {"-log", "-malloc", "-memory", "-options_", "-objects_dump", "-citations"};
    if (std::none_of(late.begin(), late.end(), startsName)) unused.push_back(name);
  }
  check(PetscOptionsLeftRestore(nullptr, &count, &names, &values));
  return unused;
}

}  // namespace pipegpu::compare
