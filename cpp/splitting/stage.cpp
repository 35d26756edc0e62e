#include "splitting/stage.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "compiler.hpp"
#include "model/functions.hpp"

namespace rarefit {
namespace {

// std::floor for 0 <= x < 2^63, without the library call that baseline x86-64 needs.
double whole_part(double x) { return static_cast<double>(static_cast<std::int64_t>(x)); }

}  // namespace

Stage::Stage(const FirstPassage& problem, const Ladder& ladder, Stream& stream, const Token& token)
    : problem_(problem),
      ladder_(ladder),
      stream_(stream),
      goal_(problem.goal()),
      floor_(problem.floor()),
      inside_floor_(std::max(floor_, std::nextafter(goal_, -kInf))),
      last_age_(problem.horizon < kInf ? problem.horizon : kMaxPathSteps),
      windows_(!ladder.ratios.empty()),
      particles_(problem.chain, stream, token),
      scorer_(problem),
      paths_(problem.chain.width),
      settled_peaks_(problem.chain.width),
      lo_(1, problem.chain.stride),
      hi_(1, problem.chain.stride),
      due_(1, problem.chain.stride),
      peak_(1, problem.chain.stride),
      found_(problem.chain.stride),
      edge_(ladder.levels) {
  edge_.insert(edge_.end(), 2, goal_);
  below_.assign(edge_.size(), floor_);
  lower_ = below_;
  for (std::size_t j = 1; windows_ && j < edge_.size(); ++j) {
    below_[j] = std::clamp(edge_[j - 1], floor_, inside_floor_);
    lower_[j] = below_[j - std::min(j, ladder.depth - 1)];
  }
}

StageTally Stage::run(Mode mode, std::size_t rank, const Population& from, double paths,
                      Population& to) {
  to.members.clear();
  mode_ = mode;
  rank_ = static_cast<std::uint32_t>(rank);
  const double total = from.total();
  if (!(total > 1e-290 && paths > 0)) return {};
  from_ = &from;
  to_ = &to;
  next_parent_ = 0;
  per_weight_ = paths / total;
  remainder_ = uniform(stream_.scalar);
  spare_copies_ = mode == Mode::kScout ? 0 : std::floor(2 * paths) + 256;
  clock_ = 0;
  tally_ = {};
  to.log_unit = from.log_unit - std::log(per_weight_);
  if (mode == Mode::kDwell) {
    for (std::uint32_t i = 0; i < from.members.size(); ++i) to.add({goal_, 0, 0, i, false});
  }
  if (windows_) prepare_windows();

  const std::uint64_t steps_before = particles_.steps;
  if (mode == Mode::kClimb) run_paths<Mode::kClimb>();
  if (mode == Mode::kScout) run_paths<Mode::kScout>();
  if (mode == Mode::kDwell) run_paths<Mode::kDwell>();
  tally_.steps = static_cast<double>(particles_.steps - steps_before);
  if (watcher) watcher->end_stage(to);
  return tally_;
}

template <Mode mode>
void Stage::run_paths() {
  const auto find_outside = simd::ops().find_outside;
  for (;;) {
    while (particles_.size < problem_.chain.width && launch<mode>(particles_.size))
      ++particles_.size;
    if (particles_.size == 0) return;
    particles_.advance();
    ++clock_;
    const double* score = scorer_(particles_);
    if (watcher) {
      watcher->see({particles_, paths_.data(), scorer_.observed, score, floor_});
    }
    if constexpr (mode == Mode::kScout) {  // a peak at the horizon is no place to start from
      for (std::size_t i = 0; i < particles_.size; ++i) {
        peak_[i] = std::max(peak_[i], clock_ < due_[i] ? score[i] : -kInf);
      }
    }
    std::size_t count = find_outside(score, lo_.data(), hi_.data(), due_.data(), clock_,
                                     particles_.size, found_.data());
    tally_.events += static_cast<double>(count);
    // From the top, so that the lane moved into a gap has been settled already.
    while (count-- > 0) {
      const std::size_t lane = found_[count];
      if (!settle<mode>(lane, score[lane])) retire<mode>(lane);
    }
  }
}

void Stage::prepare_windows() {
  target_weight_.assign(rank_ + 1, 1.0);
  per_target_ = target_weight_;
  for (std::size_t j = rank_; j-- > 0;) {
    target_weight_[j] = std::min(1e100, target_weight_[j + 1] * ladder_.ratios[j]);
    per_target_[j] = 1 / target_weight_[j];
  }
}

// Systematic resampling, one parent at a time. False when none with a copy is left.
RAREFIT_NOINLINE bool Stage::draw_parent() {
  const std::size_t dim = from_->dim;
  while (next_parent_ < from_->members.size()) {
    const auto parent = static_cast<std::uint32_t>(next_parent_++);
    const Population::Member& member = from_->members[parent];
    const double share = member.weight * per_weight_;
    const bool past = mode_ != Mode::kDwell && member.score >= edge_[rank_ + 1];
    double copies = share;
    if (!past || share < 1) {
      remainder_ += share;
      copies = whole_part(remainder_);
      remainder_ -= copies;
      if (copies == 0) continue;
    }
    if (past) {
      const double score = std::min(member.score, goal_);
      std::copy_n(from_->state(parent), dim,
                  to_->add({score, copies, member.age, parent, true, member.mark}));
      continue;
    }
    const double age = problem_.horizon < kInf ? member.age : 0;
    const Path path{1, age, 0, rank_, parent, member.mark, mode_ == Mode::kDwell};
    waiting_.push_back({path, static_cast<std::int64_t>(copies)});
    if (waiting_states_.empty()) waiting_states_.resize(dim);
    std::copy_n(from_->state(parent), dim, waiting_states_.data());
    tally_.launched += copies;
    return true;
  }
  return false;
}

template <Mode mode>
bool Stage::launch(std::size_t lane) {
  if (waiting_.empty() && !draw_parent()) return false;
  Waiting& top = waiting_.back();
  particles_.load(lane, waiting_states_.data() + (waiting_.size() - 1) * from_->dim);
  paths_[lane] = top.path;
  if constexpr (mode == Mode::kScout)
    settled_peaks_[lane] = {from_->members[top.path.parent].score, 1};
  place<mode>(lane);
  if (--top.copies == 0) waiting_.pop_back();
  return true;
}

template <Mode mode>
void Stage::place(std::size_t lane) {
  Path& path = paths_[lane];
  const bool inside = mode == Mode::kDwell && path.inside;
  path.since = clock_;
  lo_[lane] = inside ? inside_floor_ : lower_[path.rank];
  hi_[lane] = inside ? kInf : edge_[path.rank + 1];
  due_[lane] = clock_ + last_age_ - path.age;
  if constexpr (mode == Mode::kScout) peak_[lane] = settled_peaks_[lane].score;
}

// Deals with a lane that left its window or came due. False if its path is over.
template <Mode mode>
bool Stage::settle(std::size_t lane, double score) {
  Path& path = paths_[lane];
  const double elapsed = clock_ - path.since;
  tally_.occupancy += path.weight * elapsed;
  if (mode == Mode::kDwell && path.inside)
    to_->members[path.parent].weight += path.weight * elapsed;
  path.age += elapsed;

  const bool stopped = score <= floor_, late = path.age >= last_age_;
  if constexpr (mode == Mode::kScout) {
    const bool counts = !stopped && (!late || score >= goal_);
    const double peak = std::min(counts ? std::max(peak_[lane], score) : peak_[lane], goal_);
    if (peak > settled_peaks_[lane].score) settled_peaks_[lane] = {peak, path.weight};
  }
  if (stopped) return false;
  if (late) {
    if (problem_.horizon == kInf) never_stops(particles_, lane);
    if (score < goal_) return false;
  }
  if constexpr (mode == Mode::kDwell) {
    path.inside = score >= goal_;
  } else if (score >= edge_[rank_ + 1]) {
    if constexpr (mode != Mode::kScout) {
      particles_.store(lane, to_->add({std::min(score, goal_), path.weight, path.age, path.parent,
                                       false, path.mark}));
    }
    return false;
  }
  if (windows_ && !enforce_window(lane, score)) return false;
  place<mode>(lane);
  return true;
}

// Brings a path to the target weight of the level it has come to. False if that ends it.
bool Stage::enforce_window(std::size_t lane, double score) {
  Path& path = paths_[lane];
  // Nearly always one level up or down, at random: so take that step without a branch.
  std::uint32_t rank = path.rank;
  rank += ((rank < rank_) & (score >= edge_[rank + 1])) - (score <= below_[rank]);
  while ((rank < rank_) & (score >= edge_[rank + 1])) ++rank;
  while (score <= below_[rank]) --rank;  // ends at 0, below which is the floor
  path.rank = rank;
  return resample(lane, per_target_[rank], target_weight_[rank]);
}

// Russian roulette or splitting, into copies of this weight. False if none is left.
bool Stage::resample(std::size_t lane, double per_weight, double weight) {
  Path& path = paths_[lane];
  const double share = path.weight * per_weight;
  double copies = 1 + spare_copies_;
  if (share > copies) {  // the stage has used up its allowance: fewer copies, each heavier
    path.weight /= copies;
  } else {
    copies = share + uniform(stream_.scalar);
    if (copies < 1) return false;
    copies = whole_part(copies);
    path.weight = weight;
  }
  if (copies > 1) {
    spare_copies_ = std::max(0.0, spare_copies_ - (copies - 1));
    const std::size_t at = waiting_.size() * from_->dim;
    waiting_.push_back({path, static_cast<std::int64_t>(copies) - 1});
    if (waiting_states_.size() < at + from_->dim) waiting_states_.resize(2 * (at + from_->dim));
    particles_.store(lane, waiting_states_.data() + at);
  }
  return true;
}

// Ends a lane's path, and keeps the lanes in use side by side.
template <Mode mode>
void Stage::retire(std::size_t lane) {
  if constexpr (mode == Mode::kScout) {
    const Peak& peak = settled_peaks_[lane];
    particles_.store(lane, to_->add({peak.score, peak.weight, 0, paths_[lane].parent, false}));
  }
  if (launch<mode>(lane)) return;
  const std::size_t last = particles_.close(lane);
  paths_[lane] = paths_[last];
  lo_[lane] = lo_[last];
  hi_[lane] = hi_[last];
  due_[lane] = due_[last];
  if constexpr (mode == Mode::kScout) {
    peak_[lane] = peak_[last];
    settled_peaks_[lane] = settled_peaks_[last];
  }
}

RAREFIT_NOINLINE void never_stops(const Particles& particles, std::size_t lane) {
  throw ModelFault(
      "A path ran for " + std::to_string(std::lround(kMaxPathSteps / 1e6)) +
      " million steps and did not stop; it was then at x = " + particles.describe(lane) +
      ". The chain may never stop: it is trapped, or drifts away. For Hitting, give "
      "a horizon, or a `before` that the chain does reach. For StationaryTail, it "
      "does not return to the recurrency set, so it has no stationary law or is "
      "metastable.");
}

}  // namespace rarefit
