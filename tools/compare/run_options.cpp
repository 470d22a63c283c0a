#include "compare/run_options.hpp"

#include "compare/command_line.hpp"
#include "compare/errors.hpp"
#include "compare/settings.hpp"

namespace pipegpu::compare {
namespace {

PetscErrorCode putOption(const std::string& name, const char* value) {
  return value ? PetscOptionsSetValue(nullptr, name.c_str(), value)
               : PetscOptionsClearValue(nullptr, name.c_str());
}

const char* counterpartOf(const std::string& option, const std::string& type) {
  if (type == PCPIPEAMGGPU) return PCGAMG;
  if (type == PCPIPEILUGPU) return rankCount() > 1 && option == "-pc_type" ? PCBJACOBI : PCILU;
  for (const Method& method : methods) {
    if (type == method.pluginType && option != "-ksp_type") return method.stockType;
  }
  return nullptr;
}

}  // namespace

std::vector<std::string> stockCounterparts(const std::vector<std::string>& usersOptions) {
  std::vector<std::string> overrides;
  for (const auto& [name, value] : pairsOf(usersOptions)) {
    if (const char* stocks = counterpartOf(name, value))
      overrides.insert(overrides.end(), {name, stocks});
  }
  return overrides;
}

RunOptions::RunOptions(const Run& run) {
  set("-ksp_type", run.solver.c_str());
  for (std::size_t at = 0; at < run.options.size(); at += 2)
    set(run.options[at], run.options[at + 1].c_str());
  if (!run.isStock()) {
    set("-pipegpu_backend", run.backend.c_str());
    return;
  }
  for (const char* name : {"-pipegpu_replace", "-pipegpu_replace_pc", "-pipegpu_replace_direct"})
    set(name, nullptr);
  check(PipeGPUSetReplace(PETSC_FALSE));
}

RunOptions::~RunOptions() {
  for (auto option = before_.rbegin(); option != before_.rend(); ++option)
    static_cast<void>(putOption(option->first, option->second ? option->second->c_str() : nullptr));
}

void RunOptions::set(const std::string& name, const char* value) {
  const char* given = nullptr;
  PetscBool isSet = PETSC_FALSE;
  check(PetscOptionsFindPair(nullptr, nullptr, name.c_str(), &given, &isSet));
  before_.emplace_back(name, isSet ? std::optional<std::string>(given ? given : "") : std::nullopt);
  check(putOption(name, value));
}

}  // namespace pipegpu::compare
