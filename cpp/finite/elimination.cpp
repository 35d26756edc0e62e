#include "finite/elimination.hpp"

#include <algorithm>
#include <utility>

namespace rarefit {
namespace {

// Finds where the factors have entries, in a time that grows with their number and not with the
// work of filling them in. So a chain that is too large is refused quickly.
//
// Once a state k and a later one i lead to each other, k's moves beyond i are also i's, and need
// not be followed again (the symmetric pruning of Eisenstat and Liu, 1992).
bool find_pattern(const SparseMatrix& moves, SparseMatrix& lower, SparseMatrix& upper, double& work,
                  double max_work, double max_entries, const Token& token) {
  const auto size = static_cast<std::int32_t>(moves.size());
  std::vector<std::int32_t> met(moves.size(), -1);
  std::vector<std::int64_t> pruned_end(moves.size());
  for (std::int32_t i = 0; i < size; ++i) {
    token.check();
    met[i] = i;
    const auto meet = [&](std::int32_t j) {
      if (met[j] != i) (j < i ? lower : upper).columns.push_back(j);
      met[j] = i;
    };
    for (auto at = moves.starts[i]; at < moves.starts[i + 1]; ++at) meet(moves.columns[at]);
    for (auto next = static_cast<std::size_t>(lower.starts[i]); next < lower.columns.size();) {
      const std::int32_t k = lower.columns[next++];
      std::int64_t end = pruned_end[k];
      for (auto at = upper.starts[k]; at < pruned_end[k]; ++at) {
        meet(upper.columns[at]);
        if (upper.columns[at] == i) end = at + 1;
      }
      pruned_end[k] = end;
      work += static_cast<double>(upper.starts[k + 1] - upper.starts[k]);
    }
    for (SparseMatrix* factor : {&lower, &upper}) {
      std::sort(factor->columns.begin() + factor->starts[i], factor->columns.end());
      factor->end_row();
    }
    pruned_end[i] = upper.starts[i + 1];
    const auto entries = static_cast<double>(lower.columns.size() + upper.columns.size());
    if (work > max_work || entries > max_entries) return false;
  }
  return true;
}

}  // namespace

std::optional<Elimination> Elimination::of(const SparseMatrix& moves,
                                           const std::vector<double>& leaks, double max_work,
                                           double max_entries, const Token& token) {
  Elimination done;
  SparseMatrix &lower = done.lower_, &upper = done.upper_;
  if (!find_pattern(moves, lower, upper, done.work_, max_work, max_entries, token))
    return std::nullopt;
  lower.entries.resize(lower.columns.size());
  upper.entries.resize(upper.columns.size());
  Wides leaked(leaks.begin(), leaks.end());
  std::vector<Wide::Sum> row(moves.size());
  const auto add = [sums = row.data()](const SparseMatrix& matrix, std::size_t from, Wide factor) {
    const std::int32_t* columns = matrix.columns.data();
    const Wide* entries = matrix.entries.data();
    for (auto at = matrix.starts[from], end = matrix.starts[from + 1]; at < end; ++at) {
      sums[columns[at]].add(factor, entries[at]);
    }
  };
  const auto take = [&](std::int32_t column) { return std::exchange(row[column], {}).total(); };

  // Each move to an earlier state gives way to that state's own moves, which all lead to later
  // ones.
  for (std::size_t i = 0; i < moves.size(); ++i) {
    token.check();
    add(moves, i, Wide(1));
    for (auto at = lower.starts[i]; at < lower.starts[i + 1]; ++at) {
      const std::int32_t k = lower.columns[at];
      const Wide visits = lower.entries[at] = take(k) / done.pivots_[k];
      leaked[i] = leaked[i] + visits * leaked[k];
      add(upper, k, visits);
    }
    row[i] = {};
    Wide pivot = leaked[i];
    for (auto at = upper.starts[i]; at < upper.starts[i + 1]; ++at) {
      pivot = pivot + (upper.entries[at] = take(upper.columns[at]));
    }
    if (pivot.zero()) return std::nullopt;
    done.pivots_.push_back(pivot);
  }
  return done;
}

std::vector<double> Elimination::solve(const std::vector<double>& log_b, bool transposed) const {
  Wides x = from_logs(log_b);
  if (transposed) {
    for (std::size_t i = 0; i < size(); ++i) upper_.add_row(i, x[i] = x[i] / pivots_[i], x);
    for (std::size_t i = size(); i-- > 0;) lower_.add_row(i, x[i], x);
  } else {
    for (std::size_t i = 0; i < size(); ++i) x[i] = x[i] + lower_.row_times(i, x.data());
    for (std::size_t i = size(); i-- > 0;)
      x[i] = (x[i] + upper_.row_times(i, x.data())) / pivots_[i];
  }
  std::vector<double> logs;
  append_logs(x, logs);
  return logs;
}

}  // namespace rarefit
