#include "smc/cycles.hpp"

#include <algorithm>
#include <cmath>

#include "model/functions.hpp"
#include "simd/log_sum.hpp"

namespace rarefit {
namespace {

// Draws from the law at a regeneration, each with its term, a block at a time.
class Fresh {
 public:
  Fresh(const PoolSettings& settings, Stream& stream, const Token& token)
      : regeneration_(*settings.regeneration),
        particles_(settings.problem.chain, stream, token),
        accumulator_(settings.problem),
        probabilities_(1, particles_.stride) {}

  std::uint64_t steps() const { return particles_.steps; }

  // Puts a state in the lane, and returns what `observe` gives for it.
  double take(Particles& particles, std::size_t lane) {
    while (left_ == 0 ||
           !(regeneration_.atom || uniform(particles_.stream.scalar) < probabilities_[--left_])) {
      if (left_ == 0) refill();
    }
    particles.take(lane, particles_, left_ % particles_.size);
    return values_[left_ % particles_.size];
  }

 private:
  void refill() {
    left_ = particles_.size = regeneration_.atom ? 1 : particles_.chain.width;
    for (std::size_t i = 0; i < left_; ++i) particles_.load(i, regeneration_.source.data());
    if (!regeneration_.atom) {
      particles_.advance();
      regeneration_.probabilities(particles_, probabilities_.data());
    }
    values_ = accumulator_.observe(particles_);
  }

  const Regeneration& regeneration_;
  Particles particles_;
  Accumulator accumulator_;
  Rows probabilities_;
  const double* values_ = nullptr;
  std::size_t left_ = 0;
};

// Keeps every lane busy with a cycle until none is left to start.
class Pool {
 public:
  Pool(const PoolSettings& settings, std::size_t times, Stream& stream, const Token& token)
      : cycles(settings.first + times * settings.each),
        settings_(settings),
        problem_(settings.problem),
        particles_(problem_.chain, stream, token),
        accumulator_(problem_),
        fresh_(settings, stream, token),
        probabilities_(1, particles_.stride),
        lanes_(problem_.chain.width) {}

  std::vector<Cycle> cycles;

  double fill() {
    while (particles_.size < lanes_.size() && start(particles_.size)) ++particles_.size;
    while (particles_.size > 0) {
      settings_.proposal->move(particles_, {accumulator_.sums.data(), problem_.threshold, kInf});
      settings_.regeneration->probabilities(particles_, probabilities_.data());
      const double* values = accumulator_.observe(particles_);
      for (std::size_t i = particles_.size; i-- > 0;) {
        const double p = probabilities_[i];
        const bool complete = p > 0 && uniform(particles_.stream.scalar) < p;
        if (!complete && visit(i, values[i])) continue;
        finish(i, complete);
        if (!start(i)) close(i);
      }
    }
    return static_cast<double>(particles_.steps + fresh_.steps());
  }

 private:
  struct Lane {
    std::size_t cycle;
    double length, room;  // states in it so far, and up to the horizon
  };

  // Adds a state to the lane's cycle. False if that ends it.
  bool visit(std::size_t i, double value) {
    if (!problem_.survival) {
      accumulator_.sums[i] += problem_.sign * value;
    } else if (value == 0) {
      particles_.log_weights[i] = -kInf;
    }
    return ++lanes_[i].length < lanes_[i].room && particles_.log_weights[i] > -kInf;
  }

  void finish(std::size_t i, bool complete) {
    if (!std::isfinite(accumulator_.sums[i])) {
      throw ModelFault("A sum of `of` is not finite. Check that the chain is stable.");
    }
    cycles[lanes_[i].cycle] = {lanes_[i].length, accumulator_.sums[i], particles_.log_weights[i],
                               1. * complete};
  }

  // The threshold already allows for the term of x0, which need not be inside either.
  bool start(std::size_t i) {
    while (started_ < cycles.size()) {
      const bool first = started_ < settings_.first;
      const std::size_t time = first ? 0 : (started_ - settings_.first) / settings_.each + 1;
      lanes_[i] = {started_++, 0, static_cast<double>(problem_.steps + 1 - time)};
      accumulator_.sums[i] = particles_.log_weights[i] = 0;
      if (first) particles_.load(i, problem_.x0.data());
      if (visit(i, first ? problem_.survival : fresh_.take(particles_, i))) return true;
      finish(i, false);
    }
    return false;
  }

  void close(std::size_t i) {
    const std::size_t last = particles_.close(i);
    accumulator_.sums[i] = accumulator_.sums[last];
    lanes_[i] = lanes_[last];
  }

  const PoolSettings& settings_;
  const AdditiveFunctional& problem_;
  Particles particles_;
  Accumulator accumulator_;
  Fresh fresh_;
  Rows probabilities_;
  std::vector<Lane> lanes_;
  std::size_t started_ = 0;
};

double log_estimate(const PoolSettings& settings, Stream& stream, const Token& token,
                    double& steps) {
  const AdditiveFunctional& problem = settings.problem;
  std::vector<Cycle> cycles = draw_cycles(settings, problem.steps, stream, token, steps);
  std::vector<Hops> hops;
  std::vector<Ends> ends;
  // For survival: the chance of regenerating at each time without having left, and of the event.
  std::vector<LogSum> renewals(problem.survival ? problem.steps + 1 : 0);
  LogSum survived;
  Cycle* pool = cycles.data();
  for (std::size_t time = 0; time <= problem.steps; ++time) {
    token.check();
    const std::size_t size = time == 0 ? settings.first : settings.each;
    const double log_start = problem.survival && time > 0 ? renewals[time].log() : 0;
    const double log_share = log_start - std::log(static_cast<double>(size));
    for (Cycle* cycle = pool; cycle < pool + size; ++cycle) {
      cycle->log_weight += log_share;
      if (!problem.survival || cycle->log_weight == -kInf) continue;
      const std::size_t end = time + static_cast<std::uint32_t>(cycle->length);
      (cycle->complete ? renewals[end] : survived).add(cycle->log_weight);
    }
    if (!problem.survival) {
      hops.emplace_back(pool, size, settings.theta, settings.psi);
      ends.emplace_back(pool, size);
    }
    pool += size;
  }
  if (problem.survival) return survived.log();
  return bootstrap(hops, ends, problem.steps, problem.threshold, settings.paths, stream.scalar,
                   token);
}

}  // namespace

std::vector<Cycle> draw_cycles(const PoolSettings& settings, std::size_t times, Stream& stream,
                               const Token& token, double& steps) {
  Pool pool(settings, times, stream, token);
  steps += pool.fill();
  return std::move(pool.cycles);
}

void CyclesKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                              double* counts) const {
  *logs = -kInf;
  *counts = 0;
  for (const PoolSettings& side : sides_) {
    *logs = log_add(*logs, log_estimate(side, stream, token, *counts));
  }
}

}  // namespace rarefit
