// Short guided paths from given states: the data from which a committor is learned.
#pragma once

#include <vector>

#include "twist/jump_walkers.hpp"

namespace rarefit {

// One entry or row for each leg, at one moment of it.
struct LegEnds {
  struct Row {
    double fate, taken, log_ratio;
    double reward;  // its hit, or its steps in the target, weighted by the ratio
  };
  std::vector<Row> rows;
  std::vector<float> features;
};

struct Legs {
  LegEnds first, last;         // after the first hold, and at the end
  std::vector<double> sums;    // of the first hold, as Walkers::store_sums
  std::vector<double> states;  // at the end
};

struct LegStarts {
  std::vector<double> states, ages;
  std::vector<float> controls;  // for the first hold, after which the guide takes over
};

// A leg ends once log h has changed by `span`, or after so many holds.
template <class Paths>
Legs run_legs(const typename Paths::Problem& problem, const typename Paths::Guidance& guide,
              bool dwell, const LegStarts& starts, double span, std::size_t holds, Stream& stream,
              const Token& token);

}  // namespace rarefit
