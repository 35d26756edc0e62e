// ReScaLE: Brownian motion, killed at the rate phi + shift and reborn from its own past, spends its
// time as the target does. Nothing is discretised.
//
// Where that rate is negative the path branches instead. The copy waits on a stack, and a path that
// is killed goes on from there if it can.
//
// A chain is reborn at the same rate whether its past is rich or poor, which biases its means by a
// term in 1 / time. That is population control. Without it the past would be a branching process
// with linear means (Athreya and Karlin), and a chain's weight is its size in that process over the
// expected size.
#pragma once

#include <memory>
#include <vector>

#include "samplers/brownian.hpp"
#include "samplers/history.hpp"
#include "samplers/rates.hpp"

namespace rarefit {

class Rescale {
 public:
  static constexpr double kTick = 0.25;  // the time between records
  static constexpr std::size_t kMaxDim = 64;
  static constexpr double kRowsPerMove = 50;  // summed in the time of one move

  Rescale(const Rate& rate, std::vector<double> start, double shift, double recency, const Key& key,
          std::uint64_t index);

  double moves = 0, kills = 0, branches = 0;
  const Rate& rate() const { return *rate_; }
  // All work so far, in moves. Once that passes the allowance the chain stops, and is spent. So it
  // is by a rate too high to thin, which without an allowance is a fault.
  double effort() const {
    return moves + rate_->rows_drawn + rate_->rows_summed * (1 / kRowsPerMove);
  }
  double allowance = kInf;

  // Writes the position, and if `weighted` the log of the weight, `count` times, after `gap` ticks
  // each time. Returns how often it did.
  bool weighted = false;
  std::size_t advance(std::size_t count, std::size_t gap, const Token& token, double* out);

 private:
  bool tick(const Token& token);
  void thin(const Rate::Box& box, double most, const Token& token);

  std::unique_ptr<Rate> rate_;
  std::vector<double> z_, stack_;
  double shift_, recency_;
  // The log of the age that so many rebirths would give on average; and the age at the last one.
  double age_ = 0, expected_log_age_ = 0, age_at_birth_ = 1;
  Brownian brownian_;
  History history_;
};

// The bound of a box was violated; or if the rate is NaN, it was no finite bound.
struct RateFault {
  std::vector<double> z;
  double rate;
  Interval bound;
};

}  // namespace rarefit
