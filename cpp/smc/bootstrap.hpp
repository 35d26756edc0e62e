// The cycle bootstrap of Blanchet, Glynn and Zhang, and the renewal equation for survival.
#pragma once

#include <cstdint>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

// From one regeneration up to the next, which is not part of it; or up to the horizon.
struct Cycle {
  double length;  // states in it
  double sum;
  double log_weight;  // -infinity if it left the inside
  double complete;
};

// Complete cycles, to be drawn in proportion to weight x exp(theta sum - psi length).
class Hops {
 public:
  Hops(const Cycle* cycles, std::size_t size, double theta, double psi);
  bool empty() const { return hops_.empty(); }

  struct Hop {
    double length, sum, log_factor;
  };
  const Hop& draw(Generator& generator) const;

 private:
  std::vector<Hop> hops_;
  std::vector<double> cumulative_;
};

// The cycles that last to the horizon: the log of the weight of those whose sum exceeds a need.
class Ends {
 public:
  Ends(const Cycle* cycles, std::size_t size);
  double log_above(double need) const;

 private:
  std::vector<double> sums_, log_tails_;
};

// The log of P(the terms at times 0 to `last` exceed the threshold), from `paths` chains of cycles.
// At each regeneration a path scores the chance that the next cycle is its last, and suffices. Both
// tables are by the time of that regeneration; a shorter `hops` repeats its last entry, and a
// shorter `ends` serves the last times.
double bootstrap(const std::vector<Hops>& hops, const std::vector<Ends>& ends, std::size_t last,
                 double threshold, std::size_t paths, Generator& generator, const Token& token);

}  // namespace rarefit
