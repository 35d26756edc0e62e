#include "smc/record.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "simd/log_sum.hpp"
#include "smc/bootstrap.hpp"

namespace rarefit {

RecordKernel::RecordKernel(std::vector<double> terms, std::vector<std::uint64_t> lengths,
                           std::vector<double> shares, std::size_t last, std::vector<Side> sides,
                           std::size_t paths)
    : terms_(std::move(terms)),
      lengths_(std::move(lengths)),
      shares_(std::move(shares)),
      last_(last),
      sides_(std::move(sides)),
      paths_(paths) {
  if (lengths_.empty() || shares_.size() != lengths_.size() ||
      std::count(lengths_.begin(), lengths_.end(), 0u) > 0 ||
      std::accumulate(lengths_.begin(), lengths_.end(), std::size_t{0}) != terms_.size()) {
    throw std::invalid_argument("the cycles must each have a share and terms, and leave none over");
  }
}

void RecordKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                              double* counts) const {
  *logs = sides_.empty() ? log_survival(token) : -kInf;
  for (const Side& side : sides_) *logs = log_add(*logs, log_tail(side, stream, token));
  *counts = static_cast<double>(terms_.size() + paths_ * last_ * sides_.size());
}

double RecordKernel::log_tail(const Side& side, Stream& stream, const Token& token) const {
  const std::size_t longest =
      std::min<std::size_t>(*std::max_element(lengths_.begin(), lengths_.end()), last_ + 1);
  std::vector<Cycle> whole;
  std::vector<std::vector<Cycle>> prefixes(longest);
  const double* terms = terms_.data();
  for (std::size_t i = 0; i < lengths_.size(); terms += lengths_[i++]) {
    if (shares_[i] == 0) continue;
    Cycle cycle{0, 0, std::log(shares_[i]), false};
    for (std::size_t k = 0; k < std::min<std::size_t>(lengths_[i], longest); ++k) {
      cycle.sum += side.sign * terms[k];
      ++cycle.length;
      prefixes[k].push_back(cycle);
    }
    cycle.complete = true;
    if (lengths_[i] <= last_) whole.push_back(cycle);
  }
  std::vector<Ends> ends;
  for (std::size_t k = longest; k-- > 0;) {
    token.check();
    ends.emplace_back(prefixes[k].data(), prefixes[k].size());
  }
  const std::vector<Hops> hops{Hops(whole.data(), whole.size(), side.theta, side.psi)};
  return bootstrap(hops, ends, last_, side.threshold, paths_, stream.scalar, token);
}

// With k steps to go from a regeneration, the chance is u(k) = q(k) + sum of f(j) u(k - j). Here
// f(j) is that of a cycle of j states that stays inside up to its return, and q(k) that of a longer
// one that does so for k steps, whatever it does afterwards.
double RecordKernel::log_survival(const Token& token) const {
  const std::size_t longest = *std::max_element(lengths_.begin(), lengths_.end());
  std::vector<double> returns(longest + 1), lasting(longest);
  const double* terms = terms_.data();
  for (std::size_t i = 0; i < lengths_.size(); terms += lengths_[i++]) {
    const auto inside =
        static_cast<std::size_t>(std::find(terms + 1, terms + lengths_[i], 0.0) - terms);
    for (std::size_t k = 0; k < inside; ++k) lasting[k] += shares_[i];
    if (inside == lengths_[i] && terms[0] != 0) returns[inside] += shares_[i];
  }
  std::vector<std::pair<std::size_t, double>> log_returns;
  for (std::size_t j = 1; j <= longest; ++j) {
    if (returns[j] > 0) log_returns.emplace_back(j, std::log(returns[j]));
  }
  std::vector<double> log_chances(last_ + 1);
  for (std::size_t k = 1; k <= last_; ++k) {
    token.check();
    LogSum chance;
    if (k < longest && lasting[k] > 0) chance.add(std::log(lasting[k]));
    for (const auto& [j, log_return] : log_returns) {
      if (j <= k && log_chances[k - j] > -kInf) chance.add(log_return + log_chances[k - j]);
    }
    log_chances[k] = chance.log();
  }
  return log_chances[last_];
}

}  // namespace rarefit
