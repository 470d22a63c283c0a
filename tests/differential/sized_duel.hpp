// Runs a case of a well-posed family, at the sizes and with the options that programs have.
#pragma once

#include "differential/tally.hpp"

namespace pipegpu::differential {

// The two sides solve in turns. Collective on `comm`, which has the case's ranks.
Duel runSizedDuel(const Case& drawn, MPI_Comm comm);

}  // namespace pipegpu::differential
