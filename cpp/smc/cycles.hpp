// Pools of regeneration cycles, simulated under a tilt.
#pragma once

#include <memory>
#include <utility>
#include <vector>

#include "model/additive.hpp"
#include "model/kernel.hpp"
#include "smc/bootstrap.hpp"
#include "smc/regeneration.hpp"
#include "twist/twist.hpp"

namespace rarefit {

// A pool has `first` cycles from x0 at time 0, and then `each` from a regeneration at each later
// time. No path can then use a cycle twice, which would bias its weight upward.
struct PoolSettings {
  AdditiveFunctional problem;
  std::shared_ptr<Proposal> proposal;
  std::shared_ptr<Regeneration> regeneration;
  std::size_t first, each;
  double theta, psi;  // of the bootstrap
  std::size_t paths;
};

// Cycles from x0 and from times 1 to `times`, in that order. Adds the steps taken.
std::vector<Cycle> draw_cycles(const PoolSettings& settings, std::size_t times, Stream& stream,
                               const Token& token, double& steps);

// A replicate is a new pool for each side of the event.
class CyclesKernel final : public Kernel {
 public:
  explicit CyclesKernel(std::vector<PoolSettings> sides) : sides_(std::move(sides)) {}
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  std::vector<PoolSettings> sides_;
};

}  // namespace rarefit
