// Importance sampling of a sum of scalar steps, under a mixture of adaptive proposals.
//
// A path is cut into segments. In each, a proposal looks up a rule by the sum so far, so classical
// tilting, re-tilting and the long-run density differ only in their tables. A path is drawn from
// one proposal and weighed by the whole mixture, which is unbiased whatever the tables hold.
#pragma once

#include <cstdint>
#include <variant>
#include <vector>

#include "model/kernel.hpp"
#include "sums/tilted_laws.hpp"

namespace rarefit {

struct Policy {
  // A step's density is p(y) exp(theta y - curvature (y - centre)^2 - log_norm). A curvature needs
  // a CellLaw and segments of one step.
  struct Rule {
    double tilt;  // the number of theta in the law's list
    double theta, log_norm, curvature, centre;
  };
  // Rule number first + (origin - sum so far) x scale, kept within `count` rules.
  struct Lookup {
    double origin, scale, first, count;
    double calm;  // 1 if the rules' tilts are calm ones, else 0
  };

  std::vector<double> lengths;     // of the segments
  std::vector<double> log_shares;  // of the proposals
  std::vector<Lookup> lookups;     // by segment, then proposal
  std::vector<Rule> rules;
};

// logs: the mean weight of `paths` paths. counts: steps; paths with a weight above 0.
class ConditionedKernel final : public Kernel {
 public:
  using Law = std::variant<NormalLaw, GammaLaw, CellLaw>;

  // With `tail_last` one more step follows the policy's, and is replaced by its chance of success.
  ConditionedKernel(Law law, Policy policy, double above, double below, bool tail_last,
                    std::size_t paths);
  std::size_t n_counts() const override { return 2; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

  // For a CellLaw: each of the policy's steps as its cell and its place in it, and the log of the
  // likelihood ratio of each of `count` paths.
  void record(Stream& stream, const Token& token, std::size_t count, std::uint32_t* cells,
              double* places, double* log_weights) const;
  std::size_t steps() const { return steps_; }

 private:
  // Takes `count` paths through the policy side by side. see(path, step, point) hears of each step
  // of a CellLaw.
  template <class Family, class See>
  void walk(const Family& law, Stream& stream, const Token& token, std::size_t count, double* sums,
            double* log_weights, See see) const;
  template <class Family>
  void average(const Family& law, Stream& stream, const Token& token, double* logs,
               double* counts) const;

  Law law_;
  Policy policy_;
  Alias proposals_;
  double above_, below_;
  bool tail_last_;
  std::size_t paths_, steps_;
};

}  // namespace rarefit
