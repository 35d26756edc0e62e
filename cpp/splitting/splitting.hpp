// One replicate of multilevel splitting, from a fixed start or from the exits of a recurrency set.
#pragma once

#include <variant>
#include <vector>

#include "model/kernel.hpp"
#include "splitting/long_run.hpp"
#include "splitting/stage.hpp"

namespace rarefit {

// How many paths each stage runs: the weight that enters it over exp(log_weights), but at most
// `limits`, which contains a runaway population. A log-weight of -inf gives fixed effort.
struct Effort {
  std::vector<double> log_weights, limits;
};

// From a Population it estimates the chance of reaching the target. From a LongRun it estimates the
// stationary share of time in the target, with one more stage that starts on entering it.
//
// logs: the estimate; the weight that enters each stage; the weight that leaves the last; then
// the estimate for each of the thresholds, which ascend to the target.
// counts: steps; events; stages at their limit; the time outside the recurrency set according to
// the split paths, less that according to the long run; then for each stage its paths launched,
// its paths arrived and its steps.
class SplittingKernel final : public Kernel {
 public:
  using Origin = std::variant<Population, LongRun>;
  enum Column : std::size_t { kSteps, kEvents, kLimited, kImbalance, kTotals };
  static constexpr std::size_t kPerStage = 3;

  SplittingKernel(FirstPassage problem, Origin origin, Ladder ladder, Effort effort,
                  std::vector<double> thresholds);
  std::size_t n_logs() const override { return stages_ + 2 + thresholds_.size(); }
  std::size_t n_counts() const override { return kTotals + kPerStage * stages_; }
  std::size_t bundle() const override;
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

  // The states from an origin to the target, or none if no path arrived; and their log-weight.
  using Drawn = std::pair<std::vector<double>, double>;
  // For each replicate of a bundle, one of its arrivals, with the weight of them all.
  std::vector<Drawn> draw_paths(Stream& stream, const Token& token) const;

 private:
  std::vector<Crossings> origins(Stream& stream, const Token& token, Gauge* gauges) const;
  // Runs so many stages, and returns what leaves the last.
  Population climb(Stage& stage, Population from, std::size_t stages, double* logs,
                   double* counts) const;
  Population arrivals(Stage& stage, Population from) const;

  FirstPassage problem_;
  Origin origin_;
  Ladder ladder_;
  Effort effort_;
  std::vector<double> thresholds_;
  std::size_t stages_;
};

}  // namespace rarefit
