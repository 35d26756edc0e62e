// The law of one step, by its upper tail. A step's depth is -log P(Y > y), which is a standard
// exponential and does not underflow; all draws go through it.
#pragma once

#include <cstdint>
#include <vector>

#include "simd/ops.hpp"

namespace rarefit {

class TailLaw {
 public:
  enum class Family { kPareto, kWeibull, kLognormal, kTable };

  // kPareto is the generalised Pareto law, with a shape other than 0.
  TailLaw(Family family, double shape, double loc, double scale);
  // Between two knots, the step at a share t of their mass lies t (1 + bend (1 - t)) of the way.
  // Equal knots make an atom, and equal depths a gap.
  TailLaw(std::vector<double> knots, std::vector<double> depths, std::vector<double> bends);

  double least() const { return loc_; }

  // Both work in place, on simd::padded(n) values.
  void to_steps(double* depths, std::size_t n) const;
  void to_depths(double* steps, std::size_t n) const;

  // A step given that it is deeper than `depth` and above `need`, from a standard exponential.
  double beyond(double need, double depth, double exponential) const;

 private:
  void table_steps(double* depths, std::size_t n) const;
  void lognormal_steps(double* depths, std::size_t n) const;
  double table_depth(double step) const;

  Family family_;
  double shape_ = 0, loc_, scale_ = 1;
  std::vector<double> knots_, depths_, bends_;
  std::vector<double> shares_;        // each interval's, of the tail from its first knot
  std::vector<std::uint32_t> guide_;  // the interval at each of a regular grid of depths
  const simd::Ops* ops_ = &simd::ops();
};

}  // namespace rarefit
