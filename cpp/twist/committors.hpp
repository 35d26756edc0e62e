// Committors of a sum or of survival, which are blended between slices.
#pragma once

#include <vector>

#include "twist/splines.hpp"
#include "twist/twist.hpp"

namespace rarefit {

// log h(x) - theta need, for h(x) = E exp(theta x the terms to come). With `means` and `variances`
// of those terms under the tilt, it also allows for a sum that is behind or ahead.
class TiltedCommittor final : public Committor {
 public:
  TiltedCommittor(std::vector<double> steps_left, Splines basis, double theta,
                  std::vector<double> log_h, std::vector<double> means,
                  std::vector<double> variances);
  void evaluate(const double* x, std::size_t stride, const Progress& progress, std::size_t n,
                double* out) const override;

 private:
  Slices slices_;
  Splines basis_;
  double theta_;
  std::vector<double> log_h_, means_, variances_;
};

// A table by slice, state and need, for a state of one coordinate.
class TableCommittor final : public Committor {
 public:
  struct Axis {
    double first, step;
    std::size_t size;  // at least 2
  };
  TableCommittor(std::vector<double> steps_left, Axis states, Axis needs, std::vector<float> logs);
  void evaluate(const double* x, std::size_t stride, const Progress& progress, std::size_t n,
                double* out) const override;

 private:
  Slices slices_;
  Axis states_, needs_;
  std::vector<float> logs_;
};

}  // namespace rarefit
