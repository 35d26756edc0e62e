// Sums of numbers that are held as their logarithms.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace rarefit {

class LogSum {
 public:
  void add(double log_term) {
    if (log_term > unit_) {
      sum_ = sum_ == 0 ? 1 : sum_ * std::exp(unit_ - log_term) + 1;
      unit_ = log_term;
    } else if (!(log_term <= unit_ - 40)) {  // a NaN gets in, and shows
      sum_ += std::exp(log_term - unit_);
    }
  }
  double log() const { return sum_ == 1 ? unit_ : unit_ + std::log(sum_); }

 private:
  double unit_ = -std::numeric_limits<double>::infinity(), sum_ = 0;
};

inline double log_add(double a, double b) {
  const auto [low, high] = std::minmax(a, b);
  return low == -std::numeric_limits<double>::infinity() ? high
                                                         : high + std::log1p(std::exp(low - high));
}

}  // namespace rarefit
