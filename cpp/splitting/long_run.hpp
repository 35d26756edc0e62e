// Plain simulation of a chain in equilibrium.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "model/first_passage.hpp"
#include "model/kernel.hpp"
#include "splitting/population.hpp"
#include "splitting/watcher.hpp"

namespace rarefit {

// For each replicate of a bundle, `chains` paths start from states drawn from `starts`, forget them
// for `burn_in` steps, and are watched for `length` more.
struct LongRun {
  std::vector<double> starts;
  std::size_t bundle, chains;
  std::uint64_t burn_in, length;

  double watched() const { return static_cast<double>(chains * length); }
  double steps() const { return static_cast<double>(chains * (burn_in + length)); }
  bool fits(const Chain& chain) const {
    return bundle * chains <= chain.width && starts.size() % chain.dim == 0;
  }
};

// Fills the lanes with the run's chains, after their burn-in.
void start_long_run(const LongRun& run, Stream& stream, Particles& particles);

// What one replicate's long run saw of the recurrency set, where the problem stops its paths.
struct Crossings {
  Population exits;      // first states outside it; their total weight is the exits a step
  double target_share;   // of time in both the target and the set
  double outside_share;  // of time outside the set
};

// Keeps at most `capacity` exits for each replicate, drawn evenly. `gauges`, unless null, has one
// for each replicate, and takes the states in the set and the exits.
std::vector<Crossings> collect_exits(const FirstPassage& problem, const LongRun& run,
                                     std::size_t capacity, Stream& stream, const Token& token,
                                     Gauge* gauges = nullptr);

// Plain Monte Carlo for the share of time that a chain spends in the problem's target, and then
// at or above each threshold.
class OccupancyKernel final : public Kernel {
 public:
  OccupancyKernel(FirstPassage problem, LongRun run, std::vector<double> thresholds)
      : problem_(std::move(problem)), run_(std::move(run)), thresholds_(std::move(thresholds)) {}
  std::size_t n_logs() const override { return 1 + thresholds_.size(); }
  std::size_t bundle() const override { return run_.bundle; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  FirstPassage problem_;
  LongRun run_;
  std::vector<double> thresholds_;
};

}  // namespace rarefit
