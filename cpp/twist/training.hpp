// Fits a controller to what legs have shown.
#pragma once

#include <vector>

#include "twist/guide.hpp"

namespace rarefit {

// log h and the log of the hold are fitted by least squares. The push is fitted by cross-entropy:
// it is made likely to give each first hold's noise, in proportion to the promise of its outcome.
struct Lessons {
  struct Row {
    double log_h, log_hold;
    double taken, hold, log_ratio;  // of the first hold
    double promise;                 // its ratio times h after it, over h before; about 1 on average
  };
  std::vector<float> features;
  std::vector<Row> rows;
  std::vector<double> sums;  // empty if no push is to be fitted
};

void train(Controller& controller, const Lessons& lessons, std::size_t iterations, double rate,
           Stream& stream, const Token& token);

}  // namespace rarefit
