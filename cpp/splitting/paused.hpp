// Guided paths that are not in a lane, with their states and controls.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <stdexcept>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

// Many numbers that are given by their logs, in the unit of the largest.
class Shares {
 public:
  double log_unit = 0;

  // Returns the log of their sum.
  template <class Log>
  double take(std::size_t count, Log log) {
    values_.resize(std::max(values_.size(), simd::padded(count)));
    log_unit = -kInf;
    for (std::size_t i = 0; i < count; ++i) log_unit = std::max(log_unit, values_[i] = log(i));
    if (log_unit == -kInf) log_unit = 0;
    for (std::size_t i = 0; i < count; ++i) {
      if (std::isnan(values_[i] -= log_unit)) throw std::logic_error("a path's weight is NaN");
    }
    double sum = 0;
    simd::ops().exp_affine(values_.data(), values_.data(), 1, 1, 0, count);
    for (std::size_t i = 0; i < count; ++i) sum += values_[i];
    return log_unit + std::log(sum);
  }
  double operator[](std::size_t i) const { return values_[i]; }

 private:
  std::vector<double> values_;
};

class Paused {
 public:
  struct Member {
    double log_weight;
    double log_worth;  // the log of h, or of its share in a cycle. With the weight, its promise
    double age;
    double height = -kInf;  // that is held against the levels
    double to_look = kInf;  // steps until it is next looked for in the recurrency set
    std::uint32_t replicate = 0, mark = 0;
    std::int64_t copies = 1;
    bool entered = false;  // the target, in this cycle
    bool inside = false;   // it, now
    float stay = 0;        // its steps since it last entered a stationary tail, while it is there

    double log_promise() const { return log_weight + log_worth; }

    // Roulette, if its promise is below this one.
    bool survives(double log_least, Generator& generator) {
      const double log_share = log_weight + log_worth - log_least;
      if (log_share >= 0) return true;
      log_weight -= log_share;
      return uniform(generator) < std::exp(log_share);
    }
  };

  Paused(std::size_t dim, std::size_t controls) : dim_(dim), controls_(controls) {}

  std::vector<Member> members;

  // Returns the place for its state.
  double* add(const Member& member, const float* given) {
    return put(members.size(), member, given);
  }
  // The same in the place of member i, if there is one.
  double* put(std::size_t i, const Member& member, const float* given) {
    if (i == members.size()) {
      members.push_back(member);
    } else {
      members[i] = member;
    }
    if (states_.size() <= i * dim_) {
      states_.resize(2 * (i + 1) * dim_);
      all_controls_.resize(2 * (i + 1) * controls_);
    }
    std::memcpy(controls(i), given, controls_ * sizeof(float));
    return state(i);
  }
  void add(const Member& member, Paused& from, std::size_t i) {
    std::copy_n(from.state(i), dim_, add(member, from.controls(i)));
  }
  // Returns the log of their total.
  double promises(Shares& shares) const {
    return shares.take(members.size(), [&](std::size_t i) { return members[i].log_promise(); });
  }
  std::size_t dim() const { return dim_; }
  double* state(std::size_t i) { return &states_[i * dim_]; }
  float* controls(std::size_t i) { return &all_controls_[i * controls_]; }

 private:
  std::size_t dim_, controls_;
  std::vector<double> states_;
  std::vector<float> all_controls_;
};

}  // namespace rarefit
