#include "sums/conditioned.hpp"

#include <numeric>
#include <stdexcept>
#include <type_traits>
#include <utility>

#include "simd/log_sum.hpp"

namespace rarefit {
namespace {

constexpr std::size_t kBlock = 128;  // paths

// The total of a segment's steps, each shown to `see`. A curvature is applied by rejection.
template <class See>
Total draw_cells(const CellLaw& law, const Policy::Rule& rule, double length, Generator& generator,
                 See see) {
  Total total{0, {0, 0}};
  for (auto left = static_cast<std::int64_t>(length); left > 0;) {
    const CellLaw::Point point = law.draw_one(static_cast<std::int64_t>(rule.tilt), generator);
    if (rule.curvature != 0) {
      const double gap = point.total.exponents[0] - rule.centre;
      if (uniform(generator) >= std::exp(-rule.curvature * gap * gap)) continue;
    }
    see(static_cast<std::int64_t>(length) - left, point);
    total.sum += point.total.sum;
    total.exponents[0] += point.total.exponents[0];
    total.exponents[1] += point.total.exponents[1];
    --left;
  }
  return total;
}

}  // namespace

ConditionedKernel::ConditionedKernel(Law law, Policy policy, double above, double below,
                                     bool tail_last, std::size_t paths)
    : law_(std::move(law)),
      policy_(std::move(policy)),
      proposals_(policy_.log_shares.data(), policy_.log_shares.size()),
      above_(above),
      below_(below),
      tail_last_(tail_last),
      paths_(paths),
      steps_(std::accumulate(policy_.lengths.begin(), policy_.lengths.end(), 0.0)) {
  const double tilts = std::visit([](const auto& family) { return family.n_tilts(); }, law_);
  bool fits = policy_.lookups.size() == policy_.lengths.size() * policy_.log_shares.size();
  for (const Policy::Lookup& lookup : policy_.lookups) {
    fits &= lookup.first >= 0 && lookup.count >= 1 && std::isfinite(lookup.origin * lookup.scale) &&
            lookup.first + lookup.count <= static_cast<double>(policy_.rules.size());
  }
  for (const Policy::Rule& rule : policy_.rules) {
    fits &= rule.tilt >= 0 && rule.tilt < tilts && std::isfinite(rule.log_norm + rule.centre) &&
            (rule.curvature == 0 || std::holds_alternative<CellLaw>(law_));
  }
  if (!fits) throw std::invalid_argument("the policy does not fit together, or not the law");
}

template <class Family, class See>
void ConditionedKernel::walk(const Family& law, Stream& stream, const Token& token,
                             std::size_t count, double* sums, double* log_weights, See see) const {
  const std::size_t proposals = policy_.log_shares.size();
  std::vector<double> log_ratios(proposals * count);  // by proposal, then path
  std::size_t chosen[kBlock];
  double noise[kBlock], exponents[2][kBlock], totals[kBlock];
  const Policy::Rule* own[kBlock];
  for (std::size_t i = 0; i < count; ++i) {
    chosen[i] = proposals > 1 ? proposals_(stream.scalar) : 0;
    sums[i] = 0;
  }
  // Without a branch: which way the bounds fall is unpredictable.
  const auto rule_at = [rules = policy_.rules.data()](const Policy::Lookup& lookup, double sum) {
    const double bin = (lookup.origin - sum) * lookup.scale, last = lookup.count - 1;
    const double capped = bin < last ? bin : last;
    return rules + static_cast<std::int64_t>(lookup.first + (capped > 0 ? capped : 0));
  };

  const Policy::Lookup* lookups = policy_.lookups.data();
  std::size_t done = 0;
  for (const double length : policy_.lengths) {
    token.check();
    constexpr bool kCells = std::is_same_v<Family, CellLaw>;
    for (std::size_t i = 0; i < count; ++i) own[i] = rule_at(lookups[chosen[i]], sums[i]);
    if constexpr (kCells) {
      for (std::size_t i = 0; i < count; ++i) {
        token.check();
        const Total total = draw_cells(
            law, *own[i], length, stream.scalar,
            [&](std::size_t step, const CellLaw::Point& point) { see(i, done + step, point); });
        totals[i] = total.sum;
        exponents[0][i] = total.exponents[0];
        exponents[1][i] = total.exponents[1];
      }
    } else {
      law.fill(length, stream, noise, count);
      for (std::size_t i = 0; i < count; ++i) {
        totals[i] = law.total(static_cast<std::int64_t>(own[i]->tilt), length, noise[i]);
      }
    }
    for (std::size_t k = 0; k < proposals; ++k) {
      const Policy::Lookup lookup = *lookups++;
      const double* exponent = kCells ? exponents[lookup.calm != 0] : totals;
      double* log_ratio = log_ratios.data() + k * count;
      for (std::size_t i = 0; i < count; ++i) {
        const Policy::Rule& rule = *(proposals == 1 ? own[i] : rule_at(lookup, sums[i]));
        const double gap = exponent[i] - rule.centre,
                     bend = kCells ? rule.curvature * gap * gap : 0;
        log_ratio[i] += rule.theta * exponent[i] - length * rule.log_norm - bend;
      }
    }
    for (std::size_t i = 0; i < count; ++i) sums[i] += totals[i];
    done += static_cast<std::size_t>(length);
  }

  for (std::size_t i = 0; i < count; ++i) {
    LogSum mixture;
    for (std::size_t k = 0; k < proposals; ++k) {
      mixture.add(policy_.log_shares[k] + log_ratios[k * count + i]);
    }
    log_weights[i] = -mixture.log();
  }
}

template <class Family>
void ConditionedKernel::average(const Family& law, Stream& stream, const Token& token, double* logs,
                                double* counts) const {
  LogSum weights;
  double hits = 0, sums[kBlock], log_weights[kBlock];
  for (std::size_t first = 0; first < paths_; first += kBlock) {
    const std::size_t count = std::min(kBlock, paths_ - first);
    walk(law, stream, token, count, sums, log_weights, [](auto&&...) {});
    for (std::size_t i = 0; i < count; ++i) {
      double log_h = sums[i] > above_ || sums[i] < below_ ? 0 : -kInf;
      if (tail_last_) {
        log_h = log_add(above_ < kInf ? law.log_above(above_ - sums[i]) : -kInf,
                        below_ > -kInf ? law.log_below(below_ - sums[i]) : -kInf);
      }
      weights.add(log_weights[i] + log_h);
      hits += log_h > -kInf;
    }
  }
  logs[0] = weights.log() - std::log(static_cast<double>(paths_));
  counts[0] = static_cast<double>(paths_ * (steps_ + tail_last_));
  counts[1] = hits;
}

void ConditionedKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                                   double* counts) const {
  token.check();
  std::visit([&](const auto& law) { average(law, stream, token, logs, counts); }, law_);
}

void ConditionedKernel::record(Stream& stream, const Token& token, std::size_t count,
                               std::uint32_t* cells, double* places, double* log_weights) const {
  double sums[kBlock];
  for (std::size_t first = 0; first < count; first += kBlock) {
    walk(std::get<CellLaw>(law_), stream, token, std::min(kBlock, count - first), sums,
         log_weights + first, [&](std::size_t path, std::size_t step, const CellLaw::Point& point) {
           cells[(first + path) * steps_ + step] = point.cell;
           places[(first + path) * steps_ + step] = point.place;
         });
  }
}

}  // namespace rarefit
