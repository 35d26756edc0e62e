#include "sums/gibbs.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "random/rank.hpp"

namespace rarefit {
namespace {

constexpr std::size_t kDrawn = 256;
constexpr double kMostLogWeight = 150;  // so that the square of a variance is finite

class Sampler {
 public:
  Sampler(const GibbsTarget& target, Stream& stream, const Token& token)
      : target_(target), stream_(stream), token_(token) {}

  std::vector<double> steps;
  double n_draws = 0;

  // A draw from the reference density: plain steps, and one that takes their sum far enough.
  void start() {
    steps.resize(target_.size_biased(stream_.scalar) - 1);
    for (double& step : steps) step = plain();
    steps.push_back(given(target_.threshold - sum()));
    n_draws += static_cast<double>(steps.size());
    shuffle();
  }

  // The count, then as many updates as there are steps. Returns the share of those after which a
  // step is above the threshold.
  double sweep() {
    if (target_.count_hazards.size() > 1) update_count();
    const double b = target_.threshold;
    const std::size_t n = steps.size();
    double total = sum();
    std::size_t above = 0, hits = 0;
    for (const double step : steps) above += step > b;
    for (std::size_t k = 0; k < n; ++k) {
      const std::size_t j = target_.random_scan ? index_below(n) : k;
      const double others = without(j, total), step = given(b - others);
      above += static_cast<std::size_t>(step > b) - (steps[j] > b);
      hits += above > 0;
      steps[j] = step;
      total = others + step;
    }
    n_draws += static_cast<double>(n);
    return static_cast<double>(hits) / static_cast<double>(n);
  }

  double sum() const { return std::accumulate(steps.begin(), steps.end(), 0.0); }

  // The sum of the other steps. Taking away one that dwarfs them would leave only rounding.
  double without(std::size_t j, double total) const {
    const double others = total - steps[j];
    if (std::abs(steps[j]) <= 16 * (std::abs(others) + std::abs(target_.threshold))) return others;
    const auto at = steps.begin() + static_cast<std::ptrdiff_t>(j);
    return std::accumulate(at + 1, steps.end(), std::accumulate(steps.begin(), at, 0.0));
  }

  void shuffle() {
    for (std::size_t n = steps.size(); n > 1; --n) std::swap(steps[n - 1], steps[index_below(n)]);
  }

 private:
  // Makes its values a run at a time.
  struct Supply {
    std::array<double, kDrawn> values;
    std::size_t left = 0;
  };

  double take(Supply& supply, bool as_steps) {
    if (supply.left == 0) {
      token_.check();
      stream_.fill_erlang(1, supply.values.data(), supply.left = kDrawn);
      if (as_steps) target_.law.to_steps(supply.values.data(), kDrawn);
    }
    return supply.values[--supply.left];
  }
  double plain() { return take(plain_, true); }
  double exponential() { return take(exponentials_, false); }

  // A plain step that happens to be large enough has the conditional law too.
  double given(double need) {
    const double step = plain();
    return step > need ? step : target_.law.beyond(need, 0, exponential());
  }

  std::size_t index_below(std::size_t n) {
    return static_cast<std::uint32_t>(uniform(stream_.scalar) * static_cast<std::uint32_t>(n));
  }

  // The steps are the first N of an endless sequence. If none is negative, N has its own law from
  // the first count at which the sum is large enough. Otherwise a count drawn from that law is
  // accepted if its sum is, which is a Metropolis step.
  void update_count() {
    shuffle();
    const std::vector<double>& hazards = target_.count_hazards;
    const bool rising = target_.law.least() >= 0;
    const std::size_t old = steps.size();
    std::size_t least = 0;
    for (double total = 0; rising && least < old && !(total > target_.threshold);) {
      total += steps[least++];
    }
    const double from = hazards[std::max(least, target_.least_count) - target_.least_count];
    const std::size_t count =
        target_.least_count + rank_in(hazards.data(), hazards.size(), from + exponential()) - 1;
    while (steps.size() < count) steps.push_back(plain());
    n_draws += static_cast<double>(steps.size() - old);
    const auto end = steps.begin() + static_cast<std::ptrdiff_t>(count);
    steps.resize(rising || std::accumulate(steps.begin(), end, 0.0) > target_.threshold ? count
                                                                                        : old);
  }

  const GibbsTarget& target_;
  Stream& stream_;
  const Token& token_;
  Supply plain_, exponentials_;
};

// Adds up 1 / P(Y > b - the others) over the steps of each state, a run of terms at a time.
class Weigher {
 public:
  Weigher(const GibbsTarget& target, double log_unit)
      : target_(target), log_unit_(log_unit), unit_(std::exp(std::min(log_unit, kMostLogWeight))) {}

  // `weight` is complete after flush().
  void add(const Sampler& sampler, double& weight) {
    const double total = sampler.sum(), least = target_.law.least();
    std::size_t certain = 0;
    for (std::size_t j = 0; j < sampler.steps.size(); ++j) {
      const double need = terms_[size_] = target_.threshold - sampler.without(j, total);
      owners_[size_] = &weight;
      certain += need < least;
      if ((size_ += !(need < least)) == kDrawn) flush();
    }
    weight += static_cast<double>(certain) * unit_;
  }

  void flush() {
    target_.law.to_hazards(terms_.data(), size_);
    for (std::size_t i = 0; i < size_; ++i) {
      terms_[i] = std::min(terms_[i] + log_unit_, kMostLogWeight);
    }
    simd::ops().exp_affine(terms_.data(), terms_.data(), 1, 1, 0, size_);
    for (std::size_t i = 0; i < size_; ++i) *owners_[i] += terms_[i];
    size_ = 0;
  }

 private:
  const GibbsTarget& target_;
  double log_unit_, unit_;
  std::array<double, kDrawn> terms_{};
  std::array<double*, kDrawn> owners_{};
  std::size_t size_ = 0;
};

}  // namespace

void sweep_paths(const GibbsTarget& target, std::uint64_t sweeps, Stream& stream,
                 const Token& token, std::vector<double>& steps,
                 std::vector<std::uint64_t>& counts) {
  Sampler sampler(target, stream, token);
  std::vector<double> swept;
  const double* first = steps.data();
  for (std::uint64_t& count : counts) {
    if (count < target.least_count || count - target.least_count >= target.count_hazards.size() ||
        count > static_cast<std::size_t>(steps.data() + steps.size() - first)) {
      throw std::invalid_argument("a path's count must be possible, and have its steps");
    }
    sampler.steps.assign(first, first + count);
    first += count;
    sampler.shuffle();  // the conditional law is symmetric, and a start in rank order is not
    for (std::uint64_t t = 0; t < sweeps; ++t) sampler.sweep();
    swept.insert(swept.end(), sampler.steps.begin(), sampler.steps.end());
    count = sampler.steps.size();
  }
  steps = std::move(swept);
}

GibbsKernel::GibbsKernel(GibbsTarget target, bool by_maximum, double log_norm, double log_guess,
                         std::uint64_t burn_in, std::size_t length)
    : target_(std::move(target)),
      by_maximum_(by_maximum),
      log_unit_(log_guess - log_norm),
      log_guess_(log_guess),
      burn_in_(burn_in),
      length_(length) {
  if (length == 0 || length % 2 != 0) throw std::invalid_argument("a chain needs two equal halves");
}

void GibbsKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                             double* counts) const {
  Sampler sampler(target_, stream, token);
  Weigher weigher(target_, log_unit_);
  std::vector<double> weights(length_);
  double first_weight = 0, shares = 0;
  const double unit = std::exp(std::min(log_unit_, kMostLogWeight));

  sampler.start();
  if (!by_maximum_) weigher.add(sampler, first_weight);
  for (std::uint64_t t = 0; t < burn_in_; ++t) sampler.sweep();
  for (double& weight : weights) {
    const double share = sampler.sweep();
    shares += share;
    if (by_maximum_) {
      weight = share * unit;
    } else {
      weigher.add(sampler, weight);
    }
  }
  weigher.flush();

  // Sums of differences from the first weight keep their digits when the weights hardly vary.
  const double length = static_cast<double>(length_), origin = weights[0];
  double halves[2] = {}, squares = 0;
  for (std::size_t t = 0; t < length_; ++t) halves[2 * t >= length_] += weights[t] - origin;
  const double mean = std::max(0.0, origin + (halves[0] + halves[1]) / length);
  for (const double weight : weights) squares += (weight - mean) * (weight - mean);
  *logs = std::log(mean) - log_guess_;
  const double row[] = {sampler.n_draws,  mean - 1,
                        squares / length, (halves[0] - halves[1]) / length,
                        shares / length,  first_weight};
  std::copy(std::begin(row), std::end(row), counts);
}

}  // namespace rarefit
