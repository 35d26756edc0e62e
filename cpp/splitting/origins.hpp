// The plain long run from which guided cycles start.
#pragma once

#include <algorithm>
#include <vector>

#include "splitting/long_run.hpp"
#include "splitting/reservoir.hpp"
#include "twist/jump_walkers.hpp"

namespace rarefit {

// Every `period` steps a plain path that is in the recurrency set starts a cycle, which guided
// paths then follow until they are seen there again. The set is where log h is at most `level`, and
// for a stationary tail also within the problem's stopping set, if it has one.
struct Recurrence {
  LongRun run;
  std::uint64_t period;
  double level;
  // A cycle gets less than h, which counts later cycles too. The log of its share, in equal cells
  // of log h from `first`; the end cells reach out for ever.
  double first, per_cell;
  std::vector<double> log_shares;

  bool holds(const FirstPassage& problem, bool stationary, double log_h, double score) const {
    return log_h <= level && (!stationary || !problem.stops() || score <= problem.floor());
  }
  double worth(double log_h) const {
    const double last = static_cast<double>(log_shares.size() - 1);
    return log_h +
           log_shares[static_cast<std::size_t>(std::clamp((log_h - first) * per_cell, 0.0, last))];
  }
};

struct Origins {
  Reservoir kept;  // their weights make a cycle's reward a share of time, or a probability
  double steps = 0, looks = 0, watched = 0, cycles = 0;
};

// For each replicate of the run's bundle. It keeps about `kept` origins, in a list like `empty`.
// The paths of a first passage end at the target, and what they find there is left to the guided
// ones.
std::vector<Origins> watch_long_run(const FirstPassage& problem, const Recurrence& recurrence,
                                    bool stationary, double kept, const Paused& empty,
                                    Walkers& walkers);

// The same for a jump process, whose cycles begin at the guide's rate of renewal. The integral of a
// start is the log of its weight. The run is hurried through the guide's regimes, if it has any.
std::vector<Origins> watch_long_run(const JumpPassage& problem, const Recurrence& recurrence,
                                    bool stationary, double kept, const Paused& empty,
                                    JumpWalkers& walkers);

}  // namespace rarefit
