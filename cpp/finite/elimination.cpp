#include "finite/elimination.hpp"

#include <functional>
#include <queue>

namespace rarefit {

std::optional<Elimination> Elimination::of(const SparseMatrix& moves,
                                           const std::vector<double>& leaks, double max_work,
                                           double max_entries, const Token& token) {
  const auto size = static_cast<std::int32_t>(moves.size());
  Elimination done;
  SparseMatrix &lower = done.lower_, &upper = done.upper_;
  Wides leaked(leaks.begin(), leaks.end());
  std::vector<Wide::Sum> row(moves.size());
  std::vector<std::int32_t> met(moves.size(), -1), later;
  std::priority_queue<std::int32_t, std::vector<std::int32_t>, std::greater<>> earlier;
  double work = 0;

  // Each move to an earlier state gives way to that state's own moves, which all lead to later
  // ones.
  for (std::int32_t i = 0; i < size; ++i) {
    const auto add = [&](const SparseMatrix& matrix, std::int32_t from, Wide factor) {
      const std::int64_t first = matrix.starts[from], end = matrix.starts[from + 1];
      const std::int32_t* columns = matrix.columns.data();
      const Wide* entries = matrix.entries.data();
      for (std::int64_t at = first; at < end; ++at) {
        const std::int32_t j = columns[at];
        if (met[j] != i) {
          met[j] = i;
          row[j] = {};
          if (j < i) earlier.push(j);
          if (j > i) later.push_back(j);
        }
        row[j].add(factor, entries[at]);
      }
      work += static_cast<double>(end - first);
    };
    token.check();
    add(moves, i, Wide(1));
    while (!earlier.empty()) {
      const std::int32_t k = earlier.top();
      earlier.pop();
      const Wide visits = row[k].total() / done.pivots_[k];
      lower.append(k, visits);
      leaked[i] = leaked[i] + visits * leaked[k];
      add(upper, k, visits);
    }
    Wide pivot = leaked[i];
    for (const std::int32_t j : later) {
      upper.append(j, row[j].total());
      pivot = pivot + upper.entries.back();
    }
    later.clear();
    lower.end_row();
    upper.end_row();
    done.pivots_.push_back(pivot);
    const auto entries = static_cast<double>(lower.columns.size() + upper.columns.size());
    if (pivot.zero() || work > max_work || entries > max_entries) return std::nullopt;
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
