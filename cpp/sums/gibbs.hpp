// Gudmundsson and Hult's Gibbs sampler for steps given that their sum exceeds a threshold.
//
// For a reference density v on the event, v / f has the mean 1 / p under that conditional law. A
// replicate is one chain's average of it.
#pragma once

#include <cstdint>
#include <vector>

#include "model/kernel.hpp"
#include "random/alias.hpp"
#include "sums/tail_law.hpp"

namespace rarefit {

struct GibbsTarget {
  TailLaw law;
  double threshold;
  std::size_t least_count;            // at least 1
  std::vector<double> count_hazards;  // -log P(N >= n | N >= least_count), from n = least_count
  Alias size_biased;
  bool random_scan;
};

// Runs `sweeps` from each of the paths, which lie end to end.
void sweep_paths(const GibbsTarget& target, std::uint64_t sweeps, Stream& stream,
                 const Token& token, std::vector<double>& steps,
                 std::vector<std::uint64_t>& counts);

class GibbsKernel final : public Kernel {
 public:
  // With `by_maximum`, v / f is 1{max > b} / P(max > b), and otherwise the sum over the steps of
  // 1 / P(Y > b - the others), over E N. `log_norm` is the log of that divisor. Weights are held
  // in units of 1 / exp(log_guess), so that they are near 1.
  GibbsKernel(GibbsTarget target, bool by_maximum, double log_norm, double log_guess,
              std::uint64_t burn_in, std::size_t length);

  // Steps; the weights' mean less 1, their variance, and half the gap between the chain's halves;
  // the share of updates with a step above the threshold; and the weight of the start.
  std::size_t n_counts() const override { return 6; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  GibbsTarget target_;
  bool by_maximum_;
  double log_unit_, log_guess_;
  std::uint64_t burn_in_;
  std::size_t length_;
};

}  // namespace rarefit
