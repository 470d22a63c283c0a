// The base of the tests that run once for each method.
#pragma once

#include <gtest/gtest.h>

#include "ksp/problems.hpp"
#include "ksp/referee.hpp"
#include "support/environment.hpp"
#include "support/tolerances.hpp"

namespace pipegpu::test {

class MethodTest : public testing::TestWithParam<Method> {
 protected:
  static const Method& method() { return GetParam(); }
  static bool is(Family family) { return method().family == family; }
  static Solver ours(Mat matrix, const std::string& options = "") {
    return {matrix, method().options() + options};
  }
  static Solver stock(Mat matrix, const std::string& options = "") {
    return {matrix, method().stockOptions() + options};
  }
  // The values of -ksp_pc_side that the stock type offers with any preconditioner.
  static std::vector<std::string> sides() {
    if (method().needsSymmetry()) return {" -ksp_pc_side left "};
    if (method().isFlexible()) return {" -ksp_pc_side right "};
    return {" -ksp_pc_side left ", " -ksp_pc_side right "};
  }
  // Each side with one preconditioner of each kind: none, fused, on the device, on the host.
  static std::vector<std::string> paths() {
    std::vector<std::string> result;
    for (const std::string& side : sides()) {
      for (const char* pc : {"none ", "jacobi ", "pbjacobi ", "bjacobi "}) {
        result.push_back(side + "-pc_type " + pc);
      }
    }
    return result;
  }
};

inline Solver replaced(Mat matrix, const std::string& options) {
  const Replacing replacing;
  return {matrix, options};
}

// Options for a preconditioner of each rank's block. In `more`, @ stands for its prefix.
inline std::string onBlocks(const std::string& type, std::string more = "",
                            const std::string& outer = sizeOf() > 1 ? "bjacobi" : "") {
  for (std::size_t at = 0; (at = more.find('@')) != std::string::npos;)
    more.replace(at, 1, outer.empty() ? "-" : "-sub_");
  return " -pc_type " + (outer.empty() ? "" : outer + " -sub_pc_type ") + type + " " + more + " ";
}

inline std::string viewOf(KSP ksp) {
  return viewedText([&](PetscViewer viewer) { check(KSPView(ksp, viewer)); });
}

inline bool contains(const std::string& text, const std::string& part) {
  return text.find(part) != std::string::npos;
}

// Why the last solve did not mirror its preconditioner, or ""
inline std::string unlessMirrored(const Solver& solver) {
  const std::string view = viewOf(solver);
  if (contains(view, "the preconditioner is mirrored")) return "";
  const std::size_t at = view.find("no mirror");
  return at == std::string::npos ? view : view.substr(at, view.find('\n', at) - at);
}

// That, for a flexible solver with a monitor or a test of the program's
inline constexpr const char* leftToCallbacks =
    "no mirror of the preconditioner: a callback of the program's may change it at any step";

inline std::string mirrorMismatch(const Rivals& rivals, Vec b, Vec guess = nullptr,
                                  Direction direction = Direction::Forward) {
  const std::string verdict = rivals.compare(b, guess, direction);
  return verdict + unlessMirrored(rivals.ours);
}

}  // namespace pipegpu::test

#define PIPEGPU_SUITE_FOR(Suite, ...) \
  class Suite : public MethodTest {}; \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::Values(__VA_ARGS__), testing::PrintToStringParamName())

// BiCGStab's two variants are one recurrence, so only the suites on agreement run both.
#define PIPEGPU_SUITE(Suite) \
  PIPEGPU_SUITE_FOR(Suite, cg, paperCg, bcgs, gmres, paperGmres, fgmres, minres)
