// The law of one step, by its upper tail. A step's (cumulative) hazard is -log P(Y > y), which is a
// standard exponential and does not underflow; all draws go through it.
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
  // Equal knots make an atom, and equal hazards a gap.
  TailLaw(std::vector<double> knots, std::vector<double> hazards, std::vector<double> bends);

  double least() const { return loc_; }

  // Both work in place, on simd::padded(n) values.
  void to_steps(double* hazards, std::size_t n) const;
  void to_hazards(double* steps, std::size_t n) const;

  // A step given that its hazard is above `hazard`, and it is above `need`, from a standard
  // exponential.
  double beyond(double need, double hazard, double exponential) const;

 private:
  void table_steps(double* hazards, std::size_t n) const;
  void lognormal_steps(double* hazards, std::size_t n) const;
  double table_hazard(double step) const;

  Family family_;
  double shape_ = 0, loc_, scale_ = 1;
  std::vector<double> knots_, hazards_, bends_;
  std::vector<double> shares_;        // each interval's, of the tail from its first knot
  std::vector<std::uint32_t> guide_;  // the interval at each of a regular grid of hazards
  const simd::Ops* ops_ = &simd::ops();
};

}  // namespace rarefit
