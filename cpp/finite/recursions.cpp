#include "finite/recursions.hpp"

#include <algorithm>

namespace rarefit {
namespace {

// The states that a path can be in after some steps, each with the range of its sums.
struct Front {
  struct Range {
    std::int64_t lo = 0, hi = -1, offset = 0;
    std::int64_t width() const { return hi - lo + 1; }
  };
  std::vector<std::int32_t> states;
  std::vector<Range> ranges;  // by state
  double cells = 1;

  Front(std::size_t size, std::int32_t start) : states{start}, ranges(size) {
    ranges[start].hi = 0;
  }

  // Becomes the front one step after `before`. Returns the products that its masses take.
  double follow(const Front& before, const SparseMatrix& moves,
                const std::vector<std::int64_t>& terms) {
    for (const std::int32_t state : states) ranges[state] = {};
    states.clear();
    double work = 0;
    for (const std::int32_t from : before.states) {
      const Range& old = before.ranges[from];
      for (auto at = moves.starts[from]; at < moves.starts[from + 1]; ++at) {
        const std::int32_t to = moves.columns[at];
        const std::int64_t lo = old.lo + terms[to], hi = old.hi + terms[to];
        Range& range = ranges[to];
        if (range.width() == 0) states.push_back(to);
        range =
            range.width() ? Range{std::min(range.lo, lo), std::max(range.hi, hi)} : Range{lo, hi};
        work += static_cast<double>(old.width()) + 16;  // a move costs as much as a short range
      }
    }
    cells = 0;
    for (const std::int32_t state : states) {
      ranges[state].offset = static_cast<std::int64_t>(std::min(cells, 0x1p62));
      cells += static_cast<double>(ranges[state].width());
    }
    return work + 2 * cells;
  }

  Range whole() const {
    Range all = ranges[states[0]];
    for (const std::int32_t state : states) {
      all = {std::min(all.lo, ranges[state].lo), std::max(all.hi, ranges[state].hi)};
    }
    return all;
  }
};

}  // namespace

std::vector<double> recur(const SparseMatrix& moves, const std::vector<double>& log_b,
                          const std::vector<double>& log_x, const std::vector<std::uint64_t>& gaps,
                          const Token& token) {
  const Wides b = from_logs(log_b);
  Wides x = from_logs(log_x), next(x.size());
  std::vector<double> logs;
  logs.reserve(gaps.size() * x.size());
  for (const std::uint64_t gap : gaps) {
    for (std::uint64_t step = 0; step < gap; ++step) {
      token.check();
      for (std::size_t i = 0; i < x.size(); ++i) next[i] = b[i] + moves.row_times(i, x.data());
      x.swap(next);
    }
    append_logs(x, logs);
  }
  return logs;
}

std::optional<std::vector<double>> uniformised(const SparseMatrix& moves,
                                               const std::vector<double>& log_b,
                                               const std::vector<double>& log_x, double mean,
                                               double log_tolerance, bool relative, double most,
                                               const Token& token) {
  const Wides b = from_logs(log_b);
  Wides x = from_logs(log_x), next(x.size());
  std::vector<Wide::Sum> sums(x.size());
  Wide mass = Wide::from_log(-mean);
  for (double k = 1; k <= most + 1; ++k) {
    token.check();
    for (std::size_t i = 0; i < x.size(); ++i) sums[i].add(mass, x[i]);
    mass = mass * Wide(mean / k);
    const double allowed = log_tolerance + (relative ? sums[0].total().log() : 0);
    if (k > mean && mass.log() - std::log1p(-mean / (k + 1)) <= allowed) {
      std::vector<double> logs;
      for (const Wide::Sum& sum : sums) logs.push_back(sum.total().log());
      return logs;
    }
    for (std::size_t i = 0; i < x.size(); ++i) next[i] = b[i] + moves.row_times(i, x.data());
    x.swap(next);
  }
  return std::nullopt;
}

std::optional<std::pair<std::int64_t, std::vector<double>>> sum_law(
    const SparseMatrix& moves, std::int32_t start, const std::vector<std::int64_t>& terms,
    std::size_t steps, double max_work, double max_entries, const Token& token) {
  Front now(moves.size(), start), next = now;
  double work = 0;
  for (std::size_t step = 0; step < steps; ++step) {  // the ranges alone tell the cost
    token.check();
    work += next.follow(now, moves, terms);
    std::swap(now, next);
    if (work > max_work || now.cells > max_entries) return std::nullopt;
  }
  const Front::Range whole = now.whole();
  if (static_cast<double>(whole.width()) > max_entries) return std::nullopt;

  now = Front(moves.size(), start);
  Wides masses{Wide(1)};
  std::vector<Wide::Sum> sums;
  for (std::size_t step = 0; step < steps; ++step) {
    next.follow(now, moves, terms);
    sums.assign(static_cast<std::size_t>(next.cells), {});
    for (const std::int32_t from : now.states) {
      token.check();
      const Front::Range& old = now.ranges[from];
      const Wide* mass = &masses[old.offset];
      for (auto at = moves.starts[from]; at < moves.starts[from + 1]; ++at) {
        const Front::Range& range = next.ranges[moves.columns[at]];
        Wide::Sum* sum = &sums[range.offset + old.lo + terms[moves.columns[at]] - range.lo];
        const Wide chance = moves.entries[at];
        for (std::int64_t k = 0, width = old.width(); k < width; ++k) sum[k].add(chance, mass[k]);
      }
    }
    masses.resize(sums.size());
    std::transform(sums.begin(), sums.end(), masses.begin(), [](auto sum) { return sum.total(); });
    std::swap(now, next);
  }

  Wides law(static_cast<std::size_t>(whole.width()));
  for (const std::int32_t state : now.states) {
    const Front::Range& range = now.ranges[state];
    Wide* total = &law[range.lo - whole.lo];
    for (std::int64_t k = 0; k < range.width(); ++k) total[k] = total[k] + masses[range.offset + k];
  }
  std::vector<double> logs;
  append_logs(law, logs);
  return {{whole.lo, std::move(logs)}};
}

}  // namespace rarefit
