// Asmussen and Kroese's conditional Monte Carlo, over strata.
//
// One step is made the largest, which also breaks ties. Given the m others, the largest of which
// has hazard E, it takes the sum above b with probability exp(-max(E, hazard(b - their sum))). A
// stratum fixes a band of counts, a band of V = P(the largest of m steps has a hazard above E), and
// a band for the mean of the m - 1 steps that remain, which may be drawn under a tilt.
#pragma once

#include <cstdint>
#include <vector>

#include "model/kernel.hpp"
#include "random/alias.hpp"
#include "sums/tail_law.hpp"

namespace rarefit {

struct Stratum {
  double band;   // of counts
  double log_v;  // V is uniform from (1 - span) exp(log_v) to exp(log_v)
  double span;
  double log_weight;  // log E[N; N and V are in their bands]
  double tilt;        // its number, or -1 for none
  double mean_above, mean_up_to;
  double paths;  // in a replicate; below 1, the chance of having one
};

// Cells of hazard, which a tilt reweighs by exp(theta value) and leaves alone inside.
class TiltedCells {
 public:
  TiltedCells(std::vector<double> edges, std::vector<double> values, std::vector<double> thetas);
  std::size_t n_tilts() const { return thetas_.size(); }

  // Draws steps with hazards up to `limit`, each as a hazard of base - log(share). `shares` comes
  // in as uniform draws. Returns their log-likelihood ratio against untilted steps with the same
  // limit.
  double draw(std::size_t tilt, double limit, Stream& stream, double* bases, double* shares,
              std::size_t n) const;

 private:
  std::vector<double> edges_, values_, thetas_;  // a cell's edge is its lower one
  std::vector<double> shares_;                   // each cell's, of the tail from its edge
  std::vector<double> log_below_;                // by tilt: the tilted mass of the cells before
};

// P(S > threshold). A lower tail is the upper tail of negated steps.
struct Side {
  TailLaw law;
  double threshold;
  TiltedCells cells;
  std::vector<Alias> bands;  // the size-biased law of the count, in each band
  std::vector<Stratum> strata;
};

// Each path's term in the estimate, and the hazard that its last step needs. Whole paths are kept
// with probability min(1, term exp(log_rate)), which draws them given the event.
struct JumpRecord {
  double log_rate;
  std::vector<double> log_terms, hazards, steps;
  std::vector<std::uint64_t> counts;
};

class BigJumpKernel final : public Kernel {
 public:
  // `log_known` is the part of the answer from counts of 0 and 1.
  BigJumpKernel(std::vector<Side> sides, double log_known);

  std::size_t n_counts() const override { return 2; }  // steps, paths
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override {
    *logs = replicate(stream, token, counts, nullptr);
  }
  double replicate(Stream& stream, const Token& token, double* counts, JumpRecord* record) const;

 private:
  std::vector<Side> sides_;
  double log_known_;
};

}  // namespace rarefit
