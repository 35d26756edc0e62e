// A formula as a list of operations, evaluated at a point or over a box by interval arithmetic.
#pragma once

#include <cstddef>
#include <vector>

namespace rarefit {

struct Interval {
  double lo, hi;
};

class Tape {
 public:
  // The numbers are those of samplers/targets/formula.py. kMills is the slope of log Phi.
  enum Op {
    kInput,
    kConstant,
    kAddScaled,
    kProduct,
    kPower,
    kExp,
    kLog,
    kSin,
    kCosh,
    kSinh,
    kTanh,
    kAtan,
    kErf,
    kSoftplus,
    kSigmoid,
    kLogPhi,
    kMills,
    kMillsSlope,
    kOps
  };
  // An operation on earlier results number a and b, and the constant c.
  struct Row {
    double op, a, b, c;
  };

  Tape(const std::vector<Row>& rows, std::size_t dim);
  std::size_t size() const { return steps_.size(); }
  std::size_t dim() const { return dim_; }

  // Each fills size() results, and returns the last. A bound that fails is infinite or NaN.
  double at(const double* z, double* results) const;
  Interval over(const double* z, double half_width, Interval* results) const;

 private:
  struct Step {
    Op op;
    std::size_t a, b;
    double c;
  };
  std::vector<Step> steps_;
  std::size_t dim_;
};

}  // namespace rarefit
