// Importance sampling of a sum that must land in a region, under a mixture of constant tilts.
//
// It serves vector steps, vector observables, `outer`, and a random number of steps. The tilts act
// on cells, while the observable is evaluated at the points drawn, so coarse cells cost variance
// and add no bias.
#pragma once

#include <cstdint>
#include <vector>

#include "model/functions.hpp"
#include "model/kernel.hpp"
#include "sums/tilted_laws.hpp"

namespace rarefit {

// One independent coordinate of a step.
struct Coordinate {
  std::vector<CellLaw::Cell> cells;
  std::vector<Alias> groups;  // of cells, where it shares a factor; else empty
};

// Coordinates that are tilted together. Its outcomes are the cells of a single coordinate, or the
// combinations of several coordinates' groups, the last varying fastest.
struct Factor {
  std::vector<std::size_t> coordinates;
  std::vector<double> features;  // a row for each outcome: its part of the observable
  std::vector<Alias> tilts;      // one for each proposal
};

struct Mixture {
  std::vector<double> thetas;  // a row for each proposal
  std::vector<double> log_shares, log_norms;
  std::vector<Alias> counts;  // each proposal's law of the number of steps
};

// logs: the mean weight of `paths` paths. counts: steps; paths in the region.
class RegionKernel final : public Kernel {
 public:
  // A step is shift + mixing x its coordinates; an empty `mixing` is the identity.
  struct Step {
    std::vector<Coordinate> coordinates;
    std::vector<Factor> factors;
    std::vector<double> shift, mixing;
  };

  RegionKernel(Step step, Mixture mixture, Applied of, Applied outer, double above, double below,
               std::size_t paths);
  std::size_t n_counts() const override { return 2; }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

  // Writes the log-weight of each of `count` paths, -inf outside the region, and appends all their
  // steps to `kept` if it is given. Returns the number of steps.
  double draw_paths(Stream& stream, const Token& token, std::size_t count, double* log_weights,
                    std::vector<double>* kept) const;
  std::size_t dim() const { return step_.shift.size(); }

 private:
  void draw_step(std::size_t proposal, Generator& generator, double* features, double* base,
                 double* x) const;

  Step step_;
  Mixture mixture_;
  Alias proposals_;
  Applied of_, outer_;
  double above_, below_;
  std::size_t paths_, size_;  // size_: of the observable
};

}  // namespace rarefit
