// Twisted sequential Monte Carlo: whole paths, resampled whenever weight x h grows uneven.
#pragma once

#include <utility>
#include <vector>

#include "model/additive.hpp"
#include "model/kernel.hpp"
#include "twist/twist.hpp"

namespace rarefit {

struct SmcSettings {
  AdditiveFunctional problem;
  Twist twist;
  std::vector<std::size_t> checks;  // the steps left when weights are looked at, descending
  std::size_t paths;
};

// What a pilot sees at each check: under the weights times h, the log of their mean, the mean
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
  std::size_t n_counts() const override { return 3; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  std::vector<SmcSettings> sides_;
};

}  // namespace rarefit
