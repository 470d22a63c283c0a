// -pipegpu_summary and -pipegpu_dump: what the user has asked to be told of the solves.
#pragma once

#include "petsc/ksp/summary.hpp"

namespace pipegpu {

// Takes in those that have been set since the last call. The summary may have a solver's prefix.
void readReportOptions(KSP ksp = nullptr);
bool areReportsWanted();

// Null unless one is being kept
Summary* summary();
// Without printing it at the end
void keepSummary();

// Counts one of the program's own solves, and writes its system if it is the one to dump.
void noteOutermostSolve(KSP ksp);

// Prints what is due at the end, and forgets all.
void finishReports();

}  // namespace pipegpu
