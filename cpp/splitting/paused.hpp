// Guided paths that are not in a lane, with their states and controls.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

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

    // Roulette, if its promise is below this one.
    bool survives(double log_promise, Generator& generator) {
      const double log_share = log_weight + log_worth - log_promise;
      if (log_share >= 0) return true;
      log_weight -= log_share;
      return uniform(generator) < std::exp(log_share);
    }
  };

  Paused(std::size_t dim, std::size_t controls) : dim_(dim), controls_(controls) {}

  std::vector<Member> members;

  // Returns the place for its state.
  double* add(const Member& member, const float* given) {
    const std::size_t i = members.size();
    members.push_back(member);
    if (states_.size() <= i * dim_) {
      states_.resize(2 * (i + 1) * dim_);
      all_controls_.resize(2 * (i + 1) * controls_);
    }
    std::copy_n(given, controls_, controls(i));
    return state(i);
  }
  void add(const Member& member, Paused& from, std::size_t i) {
    std::copy_n(from.state(i), dim_, add(member, from.controls(i)));
  }
  double* state(std::size_t i) { return &states_[i * dim_]; }
  float* controls(std::size_t i) { return &all_controls_[i * controls_]; }

 private:
  std::size_t dim_, controls_;
  std::vector<double> states_;
  std::vector<float> all_controls_;
};

}  // namespace rarefit
