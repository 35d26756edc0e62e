#include "finite/doob.hpp"

namespace rarefit {

template <class Visit>
Wide DoobKernel::walk(Stream& stream, const Token& token, Visit visit) const {
  const SparseMatrix* matrix = s_.origins.get();
  Wide weight(1);
  std::size_t state = 0;
  for (double left = s_.horizon - 1; left >= 0; --left, matrix = s_.moves.get()) {
    token.check();
    const Wide* h = &s_.h[s_.slices.covering(left) * s_.scores.size()];
    const Wide total = matrix->row_times(state, h);
    if (total.zero()) break;
    double draw = uniform(stream.scalar);
    const std::int64_t end = matrix->starts[state + 1];
    for (std::int64_t at = matrix->starts[state]; at < end && draw >= 0; ++at) {
      const Wide share = matrix->entries[at] * h[matrix->columns[at]];
      if (share.zero()) continue;
      draw -= (share / total).value();
      state = static_cast<std::size_t>(matrix->columns[at]);
    }
    weight = weight * total / h[state];
    visit(state, weight);
    if (s_.scores[state] == kInf) return weight * h[state];
  }
  return {};
}

void DoobKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                            double* counts) const {
  Wides sums(n_logs());
  std::fill_n(counts, n_counts(), 0.0);
  for (std::size_t path = 0; path < s_.paths; ++path) {
    std::size_t stage = 0;
    const Wide earned = walk(stream, token, [&](std::size_t state, Wide weight) {
      ++counts[0];
      ++counts[2 + 2 * stage];
      while (stage < stages() &&
             s_.scores[state] >= (stage + 1 < stages() ? s_.levels[stage] : kInf)) {
        ++counts[1 + 2 * stage++];
        sums[stage] = sums[stage] + weight;
      }
    });
    sums[0] = sums[0] + earned + s_.certain;
  }
  for (const Wide sum : sums) *logs++ = (sum / Wide(static_cast<double>(s_.paths))).log();
}

std::pair<std::vector<double>, double> DoobKernel::draw_path(Stream& stream,
                                                             const Token& token) const {
  std::vector<double> states;
  const Wide earned = walk(stream, token, [&](std::size_t state, Wide) {
    states.push_back(static_cast<double>(state));
  });
  if (earned.zero()) states.clear();
  return {std::move(states), earned.log()};
}

}  // namespace rarefit
