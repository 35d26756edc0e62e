#include "sums/big_jump.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <stdexcept>
#include <utility>

#include "random/rank.hpp"
#include "simd/log_sum.hpp"

namespace rarefit {
namespace {

constexpr std::size_t kLanes = 256, kSteps = 1024;
constexpr std::size_t kMostHeld = 1 << 20;  // steps of a block that is being recorded

double total_of(const double* x, std::size_t n) {
  double parts[4] = {};
  std::size_t i = 0;
  for (; i + 4 <= n; i += 4) {
    for (std::size_t k = 0; k < 4; ++k) parts[k] += x[i + k];
  }
  for (; i < n; ++i) parts[0] += x[i];
  return (parts[0] + parts[1]) + (parts[2] + parts[3]);
}

// A block of paths from any strata of one side.
class Paths {
 public:
  Paths(const Side& side, Stream& stream, const Token& token, JumpRecord* record)
      : side_(side), stream_(stream), token_(token), record_(record) {}

  LogSum estimate;
  double n_steps = 0, n_paths = 0;

  void add(const Stratum& stratum) {
    Generator& generator = stream_.scalar;
    if (stratum.paths < 1 && uniform(generator) >= stratum.paths) return;
    const double log_weight = stratum.log_weight - std::log(stratum.paths);
    const double top = std::exp(stratum.log_v), slice = stratum.span / std::ceil(stratum.paths);
    const Alias& counts = side_.bands[static_cast<std::size_t>(stratum.band)];
    for (double k = 0; k < stratum.paths; ++k) {
      const std::size_t i = size_++;
      strata_[i] = &stratum;
      others_[i] = counts(generator) - 1.0;
      share_[i] = std::max(1 - slice * (k + uniform(generator)), 0x1p-60);
      v_[i] = std::min(top * share_[i], 1 - 0x1p-53);
      log_term_[i] = log_weight;
      held_ += others_[i];
      if (size_ == kLanes || held_ > kMostHeld) finish();
    }
  }

  void finish() {
    if (size_ == 0) return;
    draw_largest();
    draw_rest();
    second_ = limit_;
    side_.law.to_steps(second_.data(), size_);
    for (std::size_t i = 0; i < size_; ++i) need_[i] = side_.threshold - second_[i] - rest_[i];
    Row hazards = need_;
    side_.law.to_hazards(hazards.data(), size_);
    double largest = -kInf;
    for (std::size_t i = 0; i < size_; ++i) {
      const double mean = rest_[i] / std::max(others_[i] - 1, 1.0);
      const bool inside = strata_[i]->mean_above < mean && mean <= strata_[i]->mean_up_to;
      hazards[i] = std::max(hazards[i], limit_[i]);
      log_term_[i] = inside ? log_term_[i] - hazards[i] : -kInf;
      largest = std::max(largest, log_term_[i]);
    }
    if (record_) keep(hazards);
    if (largest > -kInf) {
      for (std::size_t i = 0; i < size_; ++i) log_term_[i] -= largest;
      ops_.exp_affine(log_term_.data(), log_term_.data(), 1, 1, 0, size_);
      estimate.add(largest + std::log(total_of(log_term_.data(), size_)));
    }
    n_steps += held_;
    n_paths += static_cast<double>(size_);
    held_ = 0;
    size_ = 0;
  }

 private:
  using Row = std::array<double, kLanes>;
  struct Run {
    std::size_t lane, size;
  };

  // The largest of m steps has the tail u = 1 - (1 - V)^(1 / m). V may underflow, so this works
  // with u / V, by series where a difference would lose digits.
  void draw_largest() {
    Row ratio{}, a{}, lost{};
    ops_.log_affine(ratio.data(), v_.data(), -1, 1, -1, size_);
    for (std::size_t i = 0; i < size_; ++i) {
      const double v = v_[i], series = 1 + v * (1. / 2 + v * (1. / 3 + v * (1. / 4 + v / 5)));
      ratio[i] = (v < 1e-3 ? series : ratio[i] / v) / others_[i];
      a[i] = ratio[i] * v;
    }
    ops_.exp_affine(lost.data(), a.data(), -1, -1, 1, size_);
    for (std::size_t i = 0; i < size_; ++i) {
      const double x = a[i], series = 1 - x * (1. / 2 - x * (1. / 6 - x * (1. / 24 - x / 120)));
      ratio[i] *= x < 1e-3 ? series : lost[i] / x;
      tail_[i] = ratio[i] * v_[i];
      ratio[i] *= share_[i];
    }
    ops_.log_affine(limit_.data(), ratio.data(), 1, 0, -1, size_);
    for (std::size_t i = 0; i < size_; ++i) {
      limit_[i] = std::max(limit_[i] - strata_[i]->log_v, 0x1p-60);
    }
  }

  // The remaining steps of all lanes lie end to end, and are made a buffer at a time.
  void draw_rest() {
    rest_.fill(0);
    recorded_.clear();
    auto unmade = static_cast<std::size_t>(held_) - size_;
    std::size_t lane = 0, done = 0;  // steps of that lane
    while (unmade > 0) {
      token_.check();
      const std::size_t size = std::min(unmade, kSteps);
      stream_.fill_uniform(buffer_.data(), size);
      std::size_t n_runs = 0;
      bool tilted = false;
      for (std::size_t at = 0; at < size;) {
        const std::size_t left = static_cast<std::uint32_t>(others_[lane]) - 1 - done;
        const std::size_t run = std::min(left, size - at);
        double* shares = buffer_.data() + at;
        if (strata_[lane]->tilt < 0) {
          const double tail = tail_[lane];
          for (std::size_t k = 0; k < run; ++k) shares[k] = tail + (1 - tail) * shares[k];
        } else {
          if (!tilted) bases_.fill(0);
          tilted = true;
          const auto tilt = static_cast<std::size_t>(strata_[lane]->tilt);
          log_term_[lane] -=
              side_.cells.draw(tilt, limit_[lane], stream_, &bases_[at], shares, run);
        }
        runs_[n_runs++] = {lane, run};
        at += run;
        done = run == left ? 0 : done + run;
        lane += run == left;
      }
      ops_.log_affine(buffer_.data(), buffer_.data(), 1, 0, -1, size);
      if (tilted) ops_.add_scaled(buffer_.data(), buffer_.data(), 1, bases_.data(), size);
      side_.law.to_steps(buffer_.data(), size);
      const double* steps = buffer_.data();
      for (std::size_t r = 0; r < n_runs; steps += runs_[r++].size) {
        rest_[runs_[r].lane] += total_of(steps, runs_[r].size);
      }
      if (record_) recorded_.insert(recorded_.end(), buffer_.begin(), buffer_.begin() + size);
      unmade -= size;
    }
  }

  void keep(const Row& hazards) {
    Generator& generator = stream_.user.generator;
    const double* rest = recorded_.data();
    for (std::size_t i = 0; i < size_; ++i) {
      const auto size = static_cast<std::size_t>(others_[i]) - 1;
      record_->log_terms.push_back(log_term_[i]);
      record_->hazards.push_back(hazards[i]);
      if (uniform(generator) < std::exp(log_term_[i] + record_->log_rate)) {
        const double exponential = -std::log(1 - uniform(generator));
        record_->steps.insert(record_->steps.end(), rest, rest + size);
        record_->steps.push_back(second_[i]);
        record_->steps.push_back(side_.law.beyond(need_[i], limit_[i], exponential));
        record_->counts.push_back(size + 2);
      }
      rest += size;
    }
  }

  const Side& side_;
  Stream& stream_;
  const Token& token_;
  JumpRecord* record_;
  const simd::Ops& ops_ = simd::ops();

  std::size_t size_ = 0;
  double held_ = 0;  // steps of the paths in the block
  std::array<const Stratum*, kLanes> strata_{};
  Row others_{}, share_{}, v_{}, log_term_{}, tail_{}, limit_{}, second_{}, rest_{}, need_{};
  std::array<double, kSteps> buffer_{}, bases_{};
  std::array<Run, kLanes> runs_{};
  std::vector<double> recorded_;
};

}  // namespace

TiltedCells::TiltedCells(std::vector<double> edges, std::vector<double> values,
                         std::vector<double> thetas)
    : edges_(std::move(edges)), values_(std::move(values)), thetas_(std::move(thetas)) {
  const std::size_t size = edges_.size();
  if (size == 0 || values_.size() != size || edges_[0] != 0) {
    throw std::invalid_argument("each cell needs an edge and a value, from a hazard of 0");
  }
  std::vector<double> log_masses;
  for (std::size_t j = 0; j < size; ++j) {
    shares_.push_back(j + 1 < size ? -std::expm1(edges_[j] - edges_[j + 1]) : 1);
    log_masses.push_back(std::log(shares_[j]) - edges_[j]);
  }
  for (const double theta : thetas_) {
    double below = -kInf;
    for (std::size_t j = 0; j < size; ++j) {
      log_below_.push_back(below);
      below = log_add(below, log_masses[j] + theta * values_[j]);
    }
  }
}

double TiltedCells::draw(std::size_t tilt, double limit, Stream& stream, double* bases,
                         double* shares, std::size_t n) const {
  const double theta = thetas_[tilt], *log_below = &log_below_[tilt * edges_.size()];
  const std::size_t last = rank_in(edges_.data(), edges_.size(), limit) - 1;
  const double last_share = -std::expm1(edges_[last] - limit);
  const double log_total =
      log_add(log_below[last], std::log(last_share) - edges_[last] + theta * values_[last]);
  alignas(64) double exponentials[kSteps];
  stream.fill_erlang(1, exponentials, n);
  double total = 0;
  for (std::size_t k = 0; k < n; ++k) {
    const std::size_t cell = rank_in(log_below + 1, last, log_total - exponentials[k]);
    bases[k] = edges_[cell];
    shares[k] = 1 - shares[k] * (cell == last ? last_share : shares_[cell]);
    total += values_[cell];
  }
  return theta * total - static_cast<double>(n) * (log_total - std::log(-std::expm1(-limit)));
}

BigJumpKernel::BigJumpKernel(std::vector<Side> sides, double log_known)
    : sides_(std::move(sides)), log_known_(log_known) {
  for (const Side& side : sides_) {
    for (const Stratum& s : side.strata) {
      if (!(s.band >= 0 && s.band < static_cast<double>(side.bands.size()) &&
            s.tilt < static_cast<double>(side.cells.n_tilts()) && s.paths > 0 &&
            (s.paths < 1 || s.paths == std::floor(s.paths)))) {
        throw std::invalid_argument("a stratum needs a band, a tilt and a number of paths");
      }
    }
  }
}

double BigJumpKernel::replicate(Stream& stream, const Token& token, double* counts,
                                JumpRecord* record) const {
  double log_estimate = log_known_;
  counts[0] = counts[1] = 0;
  token.check();
  for (const Side& side : sides_) {
    const auto paths = std::make_unique<Paths>(side, stream, token, record);
    for (const Stratum& stratum : side.strata) paths->add(stratum);
    paths->finish();
    log_estimate = log_add(log_estimate, paths->estimate.log());
    counts[0] += paths->n_steps;
    counts[1] += paths->n_paths;
  }
  return log_estimate;
}

}  // namespace rarefit
