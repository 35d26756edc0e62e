// Guesses of the log of a path's chance to succeed from where it stands. They only decide which
// paths are copied, so a poor one costs time and adds no bias.
#pragma once

#include <vector>

#include "twist/splines.hpp"

namespace rarefit {

// Tables are given at some numbers of `steps_left`, and blended between them.
class Committor {
 public:
  explicit Committor(std::vector<double> steps_left);
  virtual ~Committor() = default;

  // For at most kRun states, stored by coordinate, whose sums still need `needs`.
  static constexpr std::size_t kRun = 256;
  virtual void evaluate(const double* x, std::size_t stride, const double* needs, std::size_t n,
                        double left, double* out) const = 0;

 protected:
  struct Blend {
    std::size_t slice;
    double next;  // the share of the slice after it
  };
  Blend blend(double left) const;
  std::vector<double> steps_left_;
};

// log h(x) - theta need, for h(x) = E exp(theta x the terms to come). With `means` and `variances`
// of those terms under the tilt, it also allows for a sum that is behind or ahead.
class TiltedCommittor final : public Committor {
 public:
  TiltedCommittor(std::vector<double> steps_left, Splines basis, double theta,
                  std::vector<double> log_h, std::vector<double> means,
                  std::vector<double> variances);
  void evaluate(const double* x, std::size_t stride, const double* needs, std::size_t n,
                double left, double* out) const override;

 private:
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
  void evaluate(const double* x, std::size_t stride, const double* needs, std::size_t n,
                double left, double* out) const override;

 private:
  Axis states_, needs_;
  std::vector<float> logs_;
};

}  // namespace rarefit
