#include "kernels/long_run.hpp"

#include <algorithm>
#include <cmath>

namespace rarefit {
namespace {

std::size_t draw_below(std::size_t n, Stream& stream) {
  return static_cast<std::size_t>(uniform(stream.scalar) * static_cast<double>(n));
}

void burn_in(const LongRun& run, std::size_t dim, Stream& stream, Lanes& lanes) {
  for (lanes.size = 0; lanes.size < run.chains; ++lanes.size) {
    lanes.load(lanes.size, run.starts.data() + draw_below(run.starts.size() / dim, stream) * dim);
  }
  for (std::uint64_t n = 0; n < run.burn_in; ++n) lanes.advance();
}

double watched(const LongRun& run) { return static_cast<double>(run.chains * run.length); }

}  // namespace

CrossingTally collect_exits(const Course& course, const LongRun& run, std::size_t capacity,
                            Stream& stream, const Token& token, Population& exits) {
  const simd::Ops& ops = simd::ops();
  const std::size_t stride = course.chain.stride;
  const double floor = course.floor();
  Lanes lanes(course.chain, stream, token);
  Scorer scorer(course);
  burn_in(run, course.chain.dim, stream, lanes);

  // Each lane's window is the side of the set's boundary that it is on.
  Rows lo(1, stride), hi(1, stride), never(1, stride);
  std::vector<std::uint32_t> found(stride);
  std::size_t outside = 0;
  const double above_floor = std::nextafter(floor, kInf);
  const auto take_side = [&](std::size_t lane, bool out) {
    lo[lane] = out ? floor : -kInf;
    hi[lane] = out ? kInf : above_floor;
    outside += out;
  };
  const double* score = scorer(lanes);
  for (std::size_t i = 0; i < lanes.size; ++i) {
    take_side(i, score[i] > floor);
    never[i] = kInf;
  }

  exits.members.clear();
  std::uint64_t seen = 0, in_target = 0, time_outside = 0;
  for (std::uint64_t n = 0; n < run.length; ++n) {
    lanes.advance();
    score = scorer(lanes);
    in_target += ops.count_where(scorer.observed, course.target, score, floor, lanes.size);
    const std::size_t count =
        ops.find_outside(score, lo.data(), hi.data(), never.data(), 0, lanes.size, found.data());
    for (std::size_t k = 0; k < count; ++k) {
      const std::size_t lane = found[k];
      const bool was_out = hi[lane] == kInf, out = score[lane] > floor;
      outside -= was_out;
      take_side(lane, out);
      if (was_out || !out) continue;
      const Population::Member exit{std::min(score[lane], course.goal()), 1, 0, 0, false};
      if (++seen <= capacity) {
        lanes.store(lane, exits.add(exit));
      } else if (const std::size_t slot = draw_below(seen, stream); slot < capacity) {
        exits.members[slot] = exit;
        lanes.store(lane, exits.state(slot));
      }
    }
    time_outside += outside;
  }
  const double kept = static_cast<double>(exits.members.size());
  exits.log_unit = seen ? std::log(static_cast<double>(seen) / (kept * watched(run))) : 0;
  return {static_cast<double>(lanes.steps), static_cast<double>(in_target) / watched(run),
          static_cast<double>(time_outside) / watched(run)};
}

void trace(const Chain& chain, const std::vector<double>& states,
           const std::vector<std::uint64_t>& gaps, Stream& stream, const Token& token,
           double* out) {
  Lanes lanes(chain, stream, token);
  lanes.size = states.size() / chain.dim;
  for (std::size_t i = 0; i < lanes.size; ++i) lanes.load(i, states.data() + i * chain.dim);
  for (const std::uint64_t gap : gaps) {
    for (std::uint64_t n = 0; n < gap; ++n) lanes.advance();
    for (std::size_t i = 0; i < lanes.size; ++i, out += chain.dim) lanes.store(i, out);
  }
}

void evaluate(const Chain& chain, const Function& function, const double* states, std::size_t count,
              const Token& token, double* out) {
  Stream unused({}, 0);
  Lanes lanes(chain, unused, token);
  Rows values(1, chain.stride);
  for (std::size_t first = 0; first < count; first += chain.width) {
    token.check();
    lanes.size = std::min(chain.width, count - first);
    for (std::size_t i = 0; i < lanes.size; ++i) lanes.load(i, states + (first + i) * chain.dim);
    std::copy_n(lanes.observe(function, values), lanes.size, out + first);
  }
}

void OccupancyKernel::replicate(Stream& stream, const Token& token, double* logs,
                                double* counts) const {
  const auto count_where = simd::ops().count_where;
  Lanes lanes(course_.chain, stream, token);
  Rows values(1, course_.chain.stride);
  burn_in(run_, course_.chain.dim, stream, lanes);
  std::uint64_t in_target = 0;
  for (std::uint64_t n = 0; n < run_.length; ++n) {
    lanes.advance();
    const double* value = lanes.observe(course_.observable, values);
    in_target += count_where(value, course_.target, value, kInf, lanes.size);
  }
  logs[0] = std::log(static_cast<double>(in_target) / watched(run_));
  counts[0] = static_cast<double>(lanes.steps);
}

}  // namespace rarefit
