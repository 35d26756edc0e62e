// Whole paths under a tilt, resampled whenever their weights times their committors grow uneven.
#pragma once

#include <memory>
#include <vector>

#include "model/kernel.hpp"
#include "twist/committor.hpp"
#include "twist/proposal.hpp"

namespace rarefit {

struct SmcSettings {
  AdditiveFunctional problem;
  std::shared_ptr<Proposal> proposal;
  std::shared_ptr<Committor> committor;  // null for none
  std::vector<std::size_t> checks;       // the steps left when weights are looked at, descending
  std::size_t paths;
};

// What a pilot sees at each check: under the committor's weights, the log of their mean, the mean
// sum, and `keep` of the states.
struct SmcRecord {
  std::size_t keep;
  std::vector<double> log_means, mean_sums, states;
};

// Returns the log of the estimate. Adds to the counts: steps, resamplings, and the effective
// number of paths at the end.
double run_paths(const SmcSettings& settings, Stream& stream, const Token& token, double* counts,
                 SmcRecord* record);

// The sum over the sides of an event.
class SmcKernel final : public Kernel {
 public:
  explicit SmcKernel(std::vector<SmcSettings> sides) : sides_(std::move(sides)) {}
  std::size_t n_logs() const override { return 1; }
  std::size_t n_counts() const override { return 3; }
  std::size_t bundle() const override { return 1; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  std::vector<SmcSettings> sides_;
};

}  // namespace rarefit
