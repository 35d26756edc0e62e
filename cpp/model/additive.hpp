// A chain with a sum along its path, or with a set that it must stay in.
#pragma once

#include <vector>

#include "model/particles.hpp"

namespace rarefit {

// What a path must do in `steps` steps from x0. A sum: sign x of, added up over the states that it
// lands on, exceeds the threshold. Survival: all those states are inside.
struct AdditiveFunctional {
  Chain chain;
  std::vector<double> x0;
  Function of;  // or the predicate; null for the first coordinate, which lo and hi then bound
  bool survival;
  double lo, hi;
  double sign, threshold;
  std::size_t steps;
};

// The running sums of a block of particles.
class Accumulator {
 public:
  explicit Accumulator(const AdditiveFunctional& problem)
      : sums(1, problem.chain.stride), problem_(problem), values_(1, problem.chain.stride) {}

  Rows sums;

  // For each state, its term; or for survival, 1 if it is inside and 0 if not.
  const double* observe(Particles& particles) {
    const double* values = particles.observe(problem_.of, values_.data());
    if (problem_.of || !problem_.survival) return values;
    for (std::size_t i = 0; i < particles.size; ++i) {
      values_[i] = (problem_.lo < values[i]) & (values[i] < problem_.hi);
    }
    return values_.data();
  }

  // Adds the terms. A path that is outside loses its weight and steps back, since the model need
  // not be valid there. Returns how many were.
  std::size_t add(Particles& particles) {
    const double* values = observe(particles);
    if (!problem_.survival) {
      simd::ops().add_scaled(sums.data(), sums.data(), problem_.sign, values, particles.size);
      return 0;
    }
    std::size_t outside = 0;
    for (std::size_t i = 0; i < particles.size; ++i) {
      if (values[i] != 0) continue;
      ++outside;
      particles.log_weights[i] = -kInf;
      particles.step_back(i);
    }
    return outside;
  }

 private:
  const AdditiveFunctional& problem_;
  Rows values_;
};

}  // namespace rarefit
