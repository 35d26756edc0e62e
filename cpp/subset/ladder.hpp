// Sequential Monte Carlo from a common event down to failure, by rungs that a pilot has fixed.
#pragma once

#include <utility>
#include <vector>

#include "subset/limit_state.hpp"

namespace rarefit::subset {

// The normal law with this standard deviation, given a margin above `level`.
struct Rung {
  double spread, level;
  double step;  // of its preconditioned Crank-Nicolson moves, in (0, 1]
};

// From one rung to the next, either the level rises or the spread falls. The last rung has a spread
// of 1 and a level of 0. On each but the last, so many chains each give `length` points, which are
// `gap` moves apart.
struct Ladder {
  std::vector<Rung> rungs;
  std::size_t chains, length, gap;
};

// Every point of chains from these starts, whose margins must be above the rung's level. Also the
// share of the moves that were accepted.
std::pair<Sample, double> walk(Evaluator& evaluate, Stream& stream, const Sample& starts,
                               const Rung& rung, std::size_t length, std::size_t gap);

// Failing points. For any function, its sum over them by weight is unbiased for its integral over
// the failure domain.
Sample climb(Evaluator& evaluate, Stream& stream, const Ladder& ladder);

}  // namespace rarefit::subset
