// Splitting under a learned guide: paths take twisted steps, and are copied by weight x h.
//
// Under a perfect guide a path's weight x h, its promise, stays as it was. Weight windows hold it
// near that within a stage, and each stage starts with a set number of paths. The replicates of a
// bundle share the lanes, which keeps them full, and nothing else.
#pragma once

#include <optional>
#include <utility>
#include <vector>

#include "model/kernel.hpp"
#include "splitting/origins.hpp"
#include "twist/guide.hpp"

namespace rarefit {

struct TwistedScheme {
  std::vector<double> levels;  // between the stages
  bool by_importance;          // whether they are levels of the importance, or else of log h
  std::vector<double> paths;   // in each stage
  std::size_t bundle;
  std::vector<double> start;  // empty for a stationary tail
  std::optional<Recurrence> recurrence;
};

// logs: the estimate; the weight and the promise that enter each stage, with what has already
// succeeded; and the weight that reaches the target. counts: steps; looks; the steps that the long
// run watched, and the cycles that it saw begin; then for each stage its paths launched, its paths
// arrived and its steps.
template <class Paths>
class TwistedKernel final : public Kernel {
 public:
  using Problem = typename Paths::Problem;
  using Guidance = typename Paths::Guidance;
  enum Column : std::size_t { kSteps, kLooks, kWatched, kCycles, kTotals };
  static constexpr std::size_t kPerStage = 3;

  TwistedKernel(Problem problem, Guidance guide, TwistedScheme scheme);
  std::size_t n_logs() const override { return 2 * scheme_.paths.size() + 2; }
  std::size_t n_counts() const override { return kTotals + kPerStage * scheme_.paths.size(); }
  std::size_t bundle() const override { return scheme_.bundle; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

  // As SplittingKernel's.
  using Drawn = std::pair<std::vector<double>, double>;
  std::vector<Drawn> draw_paths(Stream& stream, const Token& token) const;

  // As run_bundle, but a replicate that is unfinished after so many steps in all has an estimate of
  // 0. It also returns from `count` to twice as many of the states from which paths set
  // out, or all; each is followed by its age.
  std::vector<double> survey(std::size_t count, double most_steps, Stream& stream,
                             const Token& token, double* logs, double* counts) const;

 private:
  class Run;

  Problem problem_;
  Guidance guide_;
  TwistedScheme scheme_;
};

}  // namespace rarefit
