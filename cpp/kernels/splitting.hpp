// One replicate of multilevel splitting, from a fixed start or from the exits of a recurrency set.
#pragma once

#include <variant>
#include <vector>

#include "kernels/kernel.hpp"
#include "kernels/long_run.hpp"
#include "kernels/stage.hpp"

namespace rarefit {

// How many paths each stage runs: the weight that enters it over exp(log_weights), but at most
// `limits`, which contains a runaway population. A log-weight of -inf gives fixed effort.
struct Effort {
  std::vector<double> log_weights, limits;
};

// From a Population it estimates the chance of reaching the target. From a LongRun it estimates the
// stationary share of time in the target, with one more stage that starts on entering it.
//
// logs: the estimate; the weight that enters each stage; the weight that leaves the last.
// counts: steps; events; stages at their limit; the time outside the recurrency set according to
// the split paths, less that according to the long run; then for each stage its paths launched,
// its paths arrived and its steps.
class SplittingKernel final : public Kernel {
 public:
  using Origin = std::variant<Population, LongRun>;
  enum Column : std::size_t { kSteps, kEvents, kLimited, kImbalance, kTotals };
  static constexpr std::size_t kPerStage = 3;

  SplittingKernel(Course course, Origin origin, Ladder ladder, Effort effort);
  std::size_t n_logs() const override { return stages_ + 2; }
  std::size_t n_counts() const override { return kTotals + kPerStage * stages_; }
  std::size_t bundle() const override;
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  void climb(Stage& stage, Population from, double* logs, double* counts) const;

  Course course_;
  Origin origin_;
  Ladder ladder_;
  Effort effort_;
  std::size_t stages_;
};

}  // namespace rarefit
