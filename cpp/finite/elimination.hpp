// Sparse Gaussian elimination of I - Q, for the moves Q among states that a path leaves in the end.
//
// After Grassmann, Taksar and Heyman (1985), a pivot is the sum of a state's ways out, and not one
// less its way back to itself. So nothing is ever subtracted.
#pragma once

#include <optional>

#include "finite/wide.hpp"
#include "model/block.hpp"

namespace rarefit {

class Elimination {
 public:
  // In the order of the rows. `leaks` are what each lacks of 1. Empty if that takes more than
  // `max_work` products, or more than `max_entries` in the factors.
  static std::optional<Elimination> of(const SparseMatrix& moves, const std::vector<double>& leaks,
                                       double max_work, double max_entries, const Token& token);

  std::size_t size() const { return pivots_.size(); }
  double work() const { return work_; }  // in products

  // x = b + Q x, or with `transposed` x = b + x Q; from logs to logs.
  std::vector<double> solve(const std::vector<double>& log_b, bool transposed) const;

 private:
  SparseMatrix lower_, upper_;
  Wides pivots_;
  double work_ = 0;
};

}  // namespace rarefit
