#include "splitting/long_run.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace rarefit {
namespace {

std::size_t draw_below(std::size_t n, Stream& stream) {
  return static_cast<std::size_t>(uniform(stream.scalar) * static_cast<double>(n));
}

// The share of a replicate's watched time that a count in each of its lanes makes up.
double share_of(const LongRun& run, std::size_t replicate, const Rows& counts) {
  const double* first = counts.data() + replicate * run.chains;
  return std::accumulate(first, first + run.chains, 0.0) / run.watched();
}

}  // namespace

void start_long_run(const LongRun& run, Stream& stream, Particles& particles) {
  const std::size_t dim = particles.dim;
  for (particles.size = 0; particles.size < run.bundle * run.chains; ++particles.size) {
    particles.load(particles.size,
                   run.starts.data() + draw_below(run.starts.size() / dim, stream) * dim);
  }
  for (std::uint64_t n = 0; n < run.burn_in; ++n) particles.advance();
}

std::vector<Crossings> collect_exits(const FirstPassage& problem, const LongRun& run,
                                     std::size_t capacity, Stream& stream, const Token& token,
                                     Gauge* gauges) {
  const simd::Ops& ops = simd::ops();
  const std::size_t stride = problem.chain.stride;
  const double floor = problem.floor(), above_floor = std::nextafter(floor, kInf);
  Particles particles(problem.chain, stream, token);
  Scorer scorer(problem);
  start_long_run(run, stream, particles);

  // Each lane's window is the side of the set's boundary that it is on. Its time outside counts
  // all the steps left as it leaves, and gives back those left as it returns.
  Rows lo(1, stride), hi(1, stride), never(1, stride), in_target(1, stride), outside(1, stride);
  std::vector<std::uint32_t> found(stride);
  const auto take_side = [&](std::size_t lane, bool out, std::uint64_t steps_left) {
    outside[lane] += static_cast<double>(steps_left) * (out - (hi[lane] == kInf));
    lo[lane] = out ? floor : -kInf;
    hi[lane] = out ? kInf : above_floor;
  };
  const double* score = scorer(particles);
  for (std::size_t i = 0; i < particles.size; ++i) {
    take_side(i, score[i] > floor, run.length);
    never[i] = kInf;
  }

  std::vector<Crossings> result(run.bundle, {Population(problem.chain.dim), 0, 0});
  std::vector<std::uint64_t> seen(run.bundle);
  const bool overlap = !problem.single() || problem.target <= floor;
  for (std::uint64_t left = run.length; left > 0; --left) {
    particles.advance();
    score = scorer(particles);
    if (overlap) {
      ops.count_where(in_target.data(), scorer.observed, problem.target, score, floor,
                      particles.size);
    }
    for (std::size_t i = 0; gauges && i < particles.size; ++i) {
      if (hi[i] < kInf || score[i] <= floor) gauges[i / run.chains].add(scorer.observed[i], 1);
    }
    const std::size_t count = ops.find_outside(score, lo.data(), hi.data(), never.data(), 0,
                                               particles.size, found.data());
    for (std::size_t k = 0; k < count; ++k) {
      const std::uint32_t lane = found[k],
                          replicate = lane / static_cast<std::uint32_t>(run.chains);
      const bool was_out = hi[lane] == kInf, out = score[lane] > floor;
      take_side(lane, out, left);
      if (was_out || !out) continue;
      Population& exits = result[replicate].exits;
      const Population::Member exit{std::min(score[lane], problem.goal()), 1, 0, 0, false};
      if (++seen[replicate] <= capacity) {
        particles.store(lane, exits.add(exit));
      } else if (const std::size_t slot = draw_below(seen[replicate], stream); slot < capacity) {
        exits.members[slot] = exit;
        particles.store(lane, exits.state(slot));
      }
    }
  }
  for (std::size_t r = 0; r < run.bundle; ++r) {
    const double kept = static_cast<double>(result[r].exits.members.size());
    if (kept > 0) result[r].exits.log_unit = std::log(seen[r] / (kept * run.watched()));
    if (gauges) gauges[r].settle(-std::log(run.watched()));
    result[r].target_share = share_of(run, r, in_target);
    result[r].outside_share = share_of(run, r, outside);
  }
  return result;
}

void OccupancyKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                                 double* counts) const {
  const auto count_where = simd::ops().count_where;
  Particles particles(problem_.chain, stream, token);
  Rows values(1, problem_.chain.stride), in_target(1, problem_.chain.stride);
  std::vector<Gauge> gauges(thresholds_.empty() ? 0 : run_.bundle, Gauge(thresholds_, false));
  start_long_run(run_, stream, particles);
  for (std::uint64_t n = 0; n < run_.length; ++n) {
    particles.advance();
    const double* value = particles.observe(problem_.observable, values.data());
    count_where(in_target.data(), value, problem_.target, value, kInf, particles.size);
    for (std::size_t r = 0; r < gauges.size(); ++r) {
      for (std::size_t i = 0; i < run_.chains; ++i) gauges[r].add(value[r * run_.chains + i], 1);
    }
  }
  for (std::size_t r = 0; r < run_.bundle; ++r) {
    logs[r * n_logs()] = std::log(share_of(run_, r, in_target));
    counts[r] = run_.steps();
    if (gauges.empty()) continue;
    gauges[r].settle(-std::log(run_.watched()));
    gauges[r].write(logs + r * n_logs() + 1);
  }
}

}  // namespace rarefit
