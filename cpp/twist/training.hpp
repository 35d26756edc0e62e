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

// Values of log h, and then groups of samples. Each group is a state and its neighbours, whose h
// are to satisfy h = gain + the sum of shares x h: an equation that is free of noise.
struct Equations {
  struct Row {
    double log_gain, scale;  // the latter is a factor on its miss, in logs
  };
  std::vector<float> features;
  std::vector<float> values;          // log h; or in a group, the log of a neighbour's share
  std::vector<std::uint64_t> firsts;  // of each group, and then the end of the last
  std::vector<Row> rows;
  float weight;  // of the equations, against the values
  float power;   // of h, in which the values are averaged
};

void train(Controller& controller, const Equations& equations, std::size_t iterations, double rate,
           Stream& stream, const Token& token);

}  // namespace rarefit
