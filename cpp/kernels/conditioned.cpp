#include "kernels/conditioned.hpp"

#include <numeric>
#include <stdexcept>
#include <type_traits>

#include "kernels/log_sum.hpp"

namespace rarefit {
namespace {

// The total of a segment's steps, each shown to `see`. A curvature is applied by rejection.
template <class See>
Total draw_cells(const CellLaw& law, const Policy::Rule& rule, double length, Generator& generator,
                 See see) {
  Total total{0, 0};
  for (auto left = static_cast<std::int64_t>(length); left > 0;) {
    const CellLaw::Point point = law.draw_one(static_cast<std::int64_t>(rule.tilt), generator);
    if (rule.curvature != 0) {
      const double gap = point.total.exponent - rule.centre;
      if (uniform(generator) >= std::exp(-rule.curvature * gap * gap)) continue;
    }
    see(point);
    total.sum += point.total.sum;
    total.exponent += point.total.exponent;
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

template <class Draw>
ConditionedKernel::Path ConditionedKernel::walk(Generator& generator, const Token& token,
                                                std::vector<double>& log_ratios, Draw draw) const {
  log_ratios = policy_.log_shares;
  const std::size_t count = log_ratios.size(), chosen = count > 1 ? proposals_(generator) : 0;
  const Policy::Lookup* lookups = policy_.lookups.data();
  double sum = 0;
  const auto rule_of = [&](std::size_t proposal) -> const Policy::Rule& {
    const Policy::Lookup& lookup = lookups[proposal];
    const double bin =
        std::max(0.0, std::min((lookup.origin - sum) * lookup.scale, lookup.count - 1));
    return policy_.rules[static_cast<std::int64_t>(lookup.first + bin)];
  };
  for (const double length : policy_.lengths) {
    token.check();
    const Policy::Rule& own = rule_of(chosen);
    const Total total = draw(own, length);
    for (std::size_t k = 0; k < count; ++k) {
      const Policy::Rule& rule = k == chosen ? own : rule_of(k);
      const double gap = total.exponent - rule.centre;
      log_ratios[k] +=
          rule.theta * total.exponent - length * rule.log_norm - rule.curvature * gap * gap;
    }
    sum += total.sum;
    lookups += count;
  }
  if (count == 1) return {sum, -log_ratios[0]};
  LogSum mixture;
  for (const double log_ratio : log_ratios) mixture.add(log_ratio);
  return {sum, -mixture.log()};
}

template <class Family>
void ConditionedKernel::average(const Family& law, Generator generator, const Token& token,
                                double* logs, double* counts) const {
  const auto draw = [&](const Policy::Rule& rule, double length) {
    if constexpr (std::is_same_v<Family, CellLaw>) {
      return draw_cells(law, rule, length, generator, [](const CellLaw::Point&) {});
    } else {
      return law.draw(static_cast<std::int64_t>(rule.tilt), length, generator);
    }
  };
  std::vector<double> log_ratios;
  LogSum weights;
  double hits = 0;
  for (std::size_t i = 0; i < paths_; ++i) {
    const Path path = walk(generator, token, log_ratios, draw);
    double log_chance = path.sum > above_ || path.sum < below_ ? 0 : -kInf;
    if (tail_last_) {
      log_chance = log_add(above_ < kInf ? law.log_above(above_ - path.sum) : -kInf,
                           below_ > -kInf ? law.log_below(below_ - path.sum) : -kInf);
    }
    weights.add(path.log_weight + log_chance);
    hits += log_chance > -kInf;
  }
  logs[0] = weights.log() - std::log(static_cast<double>(paths_));
  counts[0] = static_cast<double>(paths_ * (steps_ + tail_last_));
  counts[1] = hits;
}

void ConditionedKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                                   double* counts) const {
  token.check();
  std::visit([&](const auto& law) { average(law, stream.scalar, token, logs, counts); }, law_);
}

void ConditionedKernel::record(Stream& stream, const Token& token, std::size_t count,
                               std::uint32_t* cells, double* places, double* log_weights) const {
  const CellLaw& law = std::get<CellLaw>(law_);
  const auto draw = [&](const Policy::Rule& rule, double length) {
    return draw_cells(law, rule, length, stream.scalar, [&](const CellLaw::Point& point) {
      *cells++ = point.cell;
      *places++ = point.place;
    });
  };
  std::vector<double> log_ratios;
  for (std::size_t i = 0; i < count; ++i) {
    log_weights[i] = walk(stream.scalar, token, log_ratios, draw).log_weight;
  }
}

}  // namespace rarefit
