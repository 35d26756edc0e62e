#include "smc/bootstrap.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "random/rank.hpp"
#include "simd/log_sum.hpp"

namespace rarefit {

Hops::Hops(const Cycle* cycles, std::size_t size, double theta, double psi) {
  double largest = -kInf, total = 0;
  for (const Cycle* cycle = cycles; cycle < cycles + size; ++cycle) {
    if (!cycle->complete || cycle->log_weight == -kInf) continue;
    hops_.push_back({cycle->length, cycle->sum, psi * cycle->length - theta * cycle->sum});
    cumulative_.push_back(cycle->log_weight - hops_.back().log_factor);
    largest = std::max(largest, cumulative_.back());
  }
  for (double& entry : cumulative_) entry = total += std::exp(entry - largest);
  const double log_total = largest + std::log(total);
  for (Hop& hop : hops_) hop.log_factor += log_total;
}

const Hops::Hop& Hops::draw(Generator& generator) const {
  const double spot = uniform(generator) * cumulative_.back();
  return hops_[rank_in(cumulative_.data(), cumulative_.size() - 1, spot)];
}

Ends::Ends(const Cycle* cycles, std::size_t size) {
  std::vector<std::pair<double, double>> ends;
  for (const Cycle* cycle = cycles; cycle < cycles + size; ++cycle) {
    if (!cycle->complete) ends.emplace_back(cycle->sum, cycle->log_weight);
  }
  std::sort(ends.begin(), ends.end());
  sums_.resize(ends.size());
  log_tails_.resize(ends.size());
  double tail = -kInf;
  for (std::size_t i = ends.size(); i-- > 0;) {
    sums_[i] = ends[i].first;
    log_tails_[i] = tail = log_add(tail, ends[i].second);
  }
}

double Ends::log_above(double need) const {
  const std::size_t rank = rank_in(sums_.data(), sums_.size(), need);
  return rank < sums_.size() ? log_tails_[rank] : -kInf;
}

double bootstrap(const std::vector<Hops>& hops, const std::vector<Ends>& ends, std::size_t last,
                 double threshold, std::size_t paths, Generator& generator, const Token& token) {
  const std::size_t first_end = last + 1 - ends.size();
  LogSum total;
  for (std::size_t path = 0; path < paths; ++path) {
    token.check();
    double need = threshold, log_weight = 0;
    for (std::size_t time = 0; time <= last;) {
      if (time >= first_end) {
        const double log_end = ends[time - first_end].log_above(need);
        if (log_end > -kInf) total.add(log_weight + log_end);
      }
      const Hops& from = hops[std::min(time, hops.size() - 1)];
      if (from.empty()) break;
      const Hops::Hop& hop = from.draw(generator);
      time += static_cast<std::uint32_t>(hop.length);
      need -= hop.sum;
      log_weight += hop.log_factor;
    }
  }
  return total.log() - std::log(static_cast<double>(paths));
}

}  // namespace rarefit
