// The probability of failure, as a sum over parts of the failure domain that do not overlap.
#pragma once

#include <optional>
#include <utility>

#include "model/kernel.hpp"
#include "subset/ladder.hpp"
#include "subset/mixture.hpp"

namespace rarefit::subset {

// Importance sampling from the mixture takes the points whose log-weight is at most `log_cap`. The
// ladders take the rest. If there are both, that of spreads takes the points that still fail at
// its first spread and half way there, and that of levels takes the others. A ladder without rungs
// is none, and so is a mixture without draws. The levels are those of `climbed`, which has the same
// failure domain.
struct FailureKernel final : Kernel {
  FailureKernel(LimitState limit, LimitState climbed, std::optional<NormalMixture> mixture,
                std::size_t draws, double log_cap, Ladder by_spread, Ladder by_level,
                double log_unit);

  // The estimate; its three parts; and the two ladders' parts, each as the other ladder sees it.
  std::size_t n_logs() const override { return 6; }
  // The evaluations; and by how much each of the last two exceeds the part itself, in `log_unit`s.
  std::size_t n_counts() const override { return 3; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;
  // The same, and the weighted failing points whose sum that estimate is.
  void replicate(Stream& stream, const Token& token, double* logs, double* counts,
                 Sample* kept) const;

 private:
  LimitState limit_, climbed_;
  std::optional<NormalMixture> mixture_;
  std::size_t draws_;
  double log_cap_, log_unit_;
  Ladder by_spread_, by_level_;
};

// For each point, the log of its weight under the mixture. With a generator, also its component.
std::pair<std::vector<double>, std::vector<std::uint64_t>> weigh(const NormalMixture& mixture,
                                                                 const std::vector<double>& points,
                                                                 const Token& token,
                                                                 Generator* generator);

}  // namespace rarefit::subset
