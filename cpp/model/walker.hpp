// A block of weighted paths, each with a running sum, for sums along a chain and exit times.
#pragma once

#include <cstdint>
#include <vector>

#include "model/lanes.hpp"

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

class Walker {
 public:
  Walker(const AdditiveFunctional& problem, Stream& stream, const Token& token,
         std::size_t spare_rows = 0);

  const AdditiveFunctional& problem;
  Stream& stream;
  const std::size_t stride;
  std::size_t size = 0;  // lanes in use, from the first
  double steps = 0;
  Rows x, previous, z, sums, log_weights;
  Rows means, spare;  // working space for a proposal, and for a regeneration

  void draw_plain();
  // Moves by the noise in z, and keeps the states that it left in `previous`.
  void step();
  void evaluate(const double* states, const double* noise, double* out);
  void call(const BlockFunction& function, const double* states, const double* second, double* out);

  // For each state, its term; or for survival, 1 if it is inside and 0 if not.
  const double* observe();
  // Adds the terms. A path that is outside loses its weight and steps back, since the model need
  // not be valid there. Returns how many were.
  std::size_t score();

  void load(std::size_t lane, const double* state);

 private:
  const Token& token_;
  Rows scratch_, values_;
};

}  // namespace rarefit
