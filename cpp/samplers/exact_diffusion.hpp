// Beskos and Roberts's exact algorithm for dX = alpha(X) dt + dB, when phi = (alpha^2 + alpha') / 2
// lies between two bounds.
#pragma once

#include <cmath>
#include <vector>

#include "samplers/pointwise.hpp"

namespace rarefit {

class ExactDiffusion {
 public:
  ExactDiffusion(Function drift, Function derivative, std::size_t stride, double lo, double hi,
                 Stream& stream, const Token& token);

  // Goes on from x at time `from`, and returns the value at `to`. Appends the skeleton's times and
  // values, in turn, if there is a place for them.
  double advance(double x, double from, double to, std::vector<double>* skeleton);

 private:
  double endpoint(double x, double span);
  bool survives(double x, double y, double from, double to, std::vector<double>* skeleton);
  double exponential() { return rarefit::exponential(generator_); }
  [[noreturn]] void violated(const char* what, double value, double x) const;

  Pointwise drift_, derivative_;
  double lo_, hi_, most_drift_;
  Generator& generator_;
  const Token& token_;
};

}  // namespace rarefit
