// Paths of a finite chain under Doob's h-transform: a step goes to y in proportion to P(x, y) h(y).
//
// A path's likelihood ratio times h at its end is unbiased for any h that is positive wherever the
// target can be reached. With the exact h it is the answer itself.
#pragma once

#include <memory>
#include <utility>

#include "finite/wide.hpp"
#include "model/kernel.hpp"
#include "twist/twist.hpp"

namespace rarefit {

class DoobKernel final : public Kernel {
 public:
  struct Settings {
    std::shared_ptr<SparseMatrix> origins;  // one row: the weight that the first step lands
    std::shared_ptr<SparseMatrix> moves;
    Slices slices;
    Wides h;         // by slice and state; in the target, what a path earns
    double horizon;  // may be infinite
    Wide certain;    // a part of the answer that needs no path
    // A path ends where its score is infinite. Its weight is noted as it first passes each level.
    std::vector<double> scores, levels;
    std::size_t paths;
  };

  explicit DoobKernel(Settings settings) : s_(std::move(settings)) {}

  // The logs are the estimate, and the weight that reaches each level and the target. The counts
  // are the steps, and then for each of those stages the paths that ended it and their steps in it.
  std::size_t n_logs() const override { return 1 + stages(); }
  std::size_t n_counts() const override { return 1 + 2 * stages(); }
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

  // A path's states and the log of its weight; no states if it failed.
  std::pair<std::vector<double>, double> draw_path(Stream& stream, const Token& token) const;

 private:
  std::size_t stages() const { return s_.levels.size() + 1; }
  // Calls visit(state, weight) along one path. Returns what it earned.
  template <class Visit>
  Wide walk(Stream& stream, const Token& token, Visit visit) const;

  Settings s_;
};

}  // namespace rarefit
