#include "twist/jump_walkers.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace rarefit {
namespace {

constexpr float kNever = -690;   // the log of the factor on a jump that ends all hope
constexpr float kSteep = 0.5;    // a jump whose factor is further from 1, in logs, ends a hold
constexpr float kUnknown = 690;  // likewise on one that could not happen when a hold began
constexpr double kStaleTotal = 1e200;  // of the twisted rates, which shows that it now can
constexpr double kMostDrift = 20;      // of the log of a weight in the tail, between two looks
constexpr double kLongestHold = 4096;
constexpr double kShareOfTime = 0.2;  // that is left, after which h is asked anew
constexpr double kDrift = 0.5;        // likewise in log h

}  // namespace

JumpWalkers::JumpWalkers(const JumpPassage& problem, const JumpGuide& given, bool, Stream& stream,
                         const Token& token)
    : guide(given),
      gillespie(problem, stream, token),
      particles(gillespie.particles),
      problem_(problem),
      stride_(particles.stride),
      jumps_(problem.process.jumps()),
      next_(problem, stream, token),
      batch_(guide.controller.network, problem.chain.width),
      factors_(jumps_, stride_),
      twisted_(jumps_, stride_),
      rows_(6, stride_),
      scratch_(2, stride_),
      even_(&rows_[0]),
      least_(even_ + stride_),
      sums_(least_ + stride_),
      ratios_(sums_ + stride_),
      terms_(ratios_ + stride_),
      steps_left_(terms_ + stride_),
      holds_(problem.chain.width),
      held_(holds_.size() * guide.controls()),
      controls_(held_.size()),
      features_(holds_.size() * guide.features.size()),
      powers_(simd::padded(jumps_)),
      sights_(holds_.size()),
      all_lanes_(holds_.size()) {
  std::iota(all_lanes_.begin(), all_lanes_.end(), 0u);
  for (std::size_t k = 0; k < particles.dim; ++k) readings_.push_back(&next_.states.x[k * stride_]);
  readings_.resize(particles.dim + Features::kExtraReadings, steps_left_);
}

void JumpWalkers::set_out(std::size_t lane, double age, const float* controls, double,
                          bool inside) {
  const JumpGuide::Settings& settings = guide.settings;
  if (age == 0 || age != gillespie.ages[lane]) gillespie.begin(lane, age);
  std::copy_n(controls, guide.controls(), &held_[lane * guide.controls()]);
  std::copy_n(controls + JumpGuide::kFactors, jumps_, powers_.begin());
  simd::ops().exp_affine(powers_.data(), powers_.data(), 1, 1, 0, jumps_);
  for (std::size_t j = 0; j < jumps_; ++j) factors_[j * stride_ + lane] = powers_[j];
  even_[lane] = controls[JumpGuide::kEven];
  least_[lane] = 1 / std::max(gillespie.row(problem_.left())[lane], settings.least_time);

  Hold& hold = holds_[lane] = {
      controls[JumpGuide::kHold], 0, controls[JumpGuide::kWait], 0, false, inside, 0, 0};
  if (settings.renewal == 0) return;
  if (hold.jumps == 1) {
    hold.renewal = guide.renewal(controls);
    return;
  }
  // The rate of renewal is known only at a look, so one is made whenever a cycle might begin.
  const double wait = -std::log1p(-uniform(particles.stream.scalar)) / settings.renewal;
  if ((hold.renews = wait < hold.wait)) hold.wait = wait;
}

void JumpWalkers::step() {
  const std::size_t n = particles.size;
  const simd::Ops& ops = simd::ops();
  Gillespie& g = gillespie;
  g.find_rates();
  ops.twist_rates(twisted_.data(), g.rates.data(), factors_.data(), even_, least_, jumps_, stride_,
                  n);
  ops.total_rates(sums_, twisted_.data(), jumps_, stride_, n);
  g.draw(twisted_.data(), sums_);
  if (problem_.term) particles.observe(problem_.term, terms_);

  double *const left = g.row(problem_.left()), *const integral = g.row(problem_.integral());
  for (std::size_t i = 0; i < n; ++i) {
    Hold& hold = holds_[i];
    const double leaving = g.totals[i] + hold.renewal;
    double limit = problem_.limited ? std::min(hold.wait, left[i]) : hold.wait;
    if (hold.inside) limit = std::min(limit, kMostDrift / std::abs(sums_[i] - leaving));
    if (hold.taken > 0 && sums_[i] > kStaleTotal) limit = 0;
    if (limit < hold.wait) hold.renews &= g.waits[i] < limit;
    if (hold.inside && leaving > 0) {  // the mean of the plain stay
      hold.reward -= std::exp(hold.log_ratio) * std::expm1(-leaving * limit) / leaving;
    }
    const bool jumps = g.waits[i] < limit;
    const double time = jumps ? g.waits[i] : limit < kInf ? limit : 0;
    hold.log_ratio += (sums_[i] - leaving) * time;
    hold.wait -= time, left[i] -= time;
    if (problem_.term) integral[i] += terms_[i] * time;
    ratios_[i] = 1;
    if (!jumps) {
      g.picks[i] = limit < kInf ? -1 : -2;
      continue;
    }
    const std::size_t at = static_cast<std::size_t>(g.picks[i]) * stride_ + i;
    ratios_[i] = g.rates[at] / twisted_[at];
    g.jump(i);
    ++hold.taken, ++particles.steps;
  }
  ops.log_affine(ratios_, ratios_, 1, 0, 1, n);

  const double* scores = g.scorer(particles);
  const double goal = problem_.goal(), floor = problem_.floor();
  const JumpPassage::Goal kind = problem_.goal_kind;
  looks.clear();
  for (std::uint32_t i = 0; i < n; ++i) {
    Hold& hold = holds_[i];
    hold.log_ratio += ratios_[i];
    const bool jumped = g.picks[i] >= 0, inside = scores[i] >= goal;
    if (jumped && hold.taken < hold.jumps && inside == hold.inside && scores[i] > floor &&
        (!guide.settings.twists ||
         (std::abs(ratios_[i]) < kSteep && std::abs(hold.log_ratio) < kMostDrift)) &&
        g.ages[i] < problem_.horizon) {
      continue;
    }
    hold.renews &= !jumped;
    Look look{i, kAlive, false, hold.taken, g.ages[i], hold.log_ratio, 0, scores[i]};
    if (kind == JumpPassage::kDwell) {
      look.inside = inside;
      if (hold.reward > 0) {
        look.in_target = hold.reward / guide.settings.unit * std::exp(-hold.log_ratio);
      }
    } else if (jumped && inside && kind == JumpPassage::kReturn) {
      g.restart(i), look.in_target = 1, look.score = floor;
    } else if (jumped && (inside || scores[i] <= floor)) {
      look.fate = inside ? kHit : kStopped;
    } else if (problem_.limited && left[i] <= 0) {
      const bool outside = integral[i] < problem_.low || integral[i] > problem_.high;
      look.fate = kind == JumpPassage::kLast && outside ? kHit : kStopped;
    }
    if (look.fate == kAlive && (g.picks[i] == -2 || look.age >= problem_.horizon)) {
      look.fate = kStopped;
    }
    looks.push_back(look);
  }
  evaluate(true);
}

void JumpWalkers::look_at_all(double age) {
  const double* scores = gillespie.scorer(particles);
  looks.clear();
  for (std::uint32_t i = 0; i < particles.size; ++i) {
    looks.push_back({i, kAlive, false, 0, age, 0, 0, scores[i]});
  }
  evaluate(false);
}

void JumpWalkers::evaluate(bool neighbours) {
  if (looks.empty()) return;
  std::fill_n(controls_.begin(), looks.size() * guide.controls(), 0.0f);
  const auto visit = [this](const double* scores) { find_log_h(scores); };
  if (neighbours) {
    // The rates of a state where a path has ended need not hold, so the start's stand in for them.
    const auto ended = [](const Look& look) { return look.fate != kAlive; };
    for (std::uint32_t i = 0; i < looks.size(); ++i) {
      if (!ended(looks[i])) continue;
      next_.add(gillespie, looks[i].lane, {i, Neighbours::kStay}, visit);
      particles.store(looks[i].lane, &particles.previous[looks[i].lane * particles.dim]);
      gillespie.restart(looks[i].lane);
    }
    gillespie.find_rates();
    if (problem_.term) particles.observe(problem_.term, terms_);
    for (const Look& look : looks) {
      if (ended(look)) particles.load(look.lane, &particles.previous[look.lane * particles.dim]);
    }
  }
  for (std::uint32_t i = 0; i < looks.size(); ++i) {
    if (looks[i].fate != kAlive) continue;
    const std::size_t lane = looks[i].lane;
    sights_[i] = {};
    next_.add(gillespie, lane, {i, Neighbours::kStay}, visit);
    if (!neighbours || !guide.settings.twists) continue;
    next_.add_all(gillespie, lane, i, visit);
    const double left = gillespie.row(problem_.left())[lane];
    if (!(left > guide.settings.least_time)) continue;
    sights_[i].wait = std::min(kShareOfTime * left, 2 / gillespie.totals[lane]);
    next_.add(gillespie, lane, {i, Neighbours::kWait}, visit, sights_[i].wait, terms_[lane]);
  }
  next_.flush(visit);
  for (std::size_t i = 0; i < looks.size(); ++i) {
    controls(i)[JumpGuide::kHold] = 1;
    if (neighbours && looks[i].fate == kAlive) plan_hold(i);
  }
}

float JumpWalkers::tabulated(std::int32_t state, std::size_t i) const {
  const StateTable& table = *guide.table;
  const float* slices = &table.log_h[state * table.slices];
  if (table.slices == 1) return *slices;
  const double last = static_cast<double>(table.slices - 1);
  const double place = std::clamp(scratch_.data()[i], 0.0, last);
  const auto k = static_cast<std::size_t>(std::min(place, last - 1));
  return slices[k] +
         static_cast<float>(place - static_cast<double>(k)) * (slices[k + 1] - slices[k]);
}

// A state comes before those that it can jump to.
void JumpWalkers::find_log_h(const double* scores) {
  const std::size_t n = next_.states.size, dim = particles.dim;
  const Network& network = guide.controller.network;
  for (std::size_t i = 0; i < n; ++i) {
    const auto [owner, jump] = next_.moves[i];
    steps_left_[i] = problem_.horizon - looks[owner].age - (jump < Neighbours::kWait);
  }
  if (!guide.table) {
    readings_[dim] = next_.scorer.observed, readings_[dim + 1] = next_.scorer.importance;
    guide.features.evaluate(readings_.data(), n, all_lanes_.data(), n, scratch_.data(),
                            batch_.inputs.data(), Network::input_step(network.inputs));
    guide.controller.evaluate(batch_, n);
  } else if (guide.table->slices > 1) {
    simd::ops().log_affine(scratch_.data(), readings_[problem_.left()],
                           1 / guide.settings.least_time, 0, 1 / guide.table->log_spacing, n);
  }
  const auto bound = static_cast<float>(guide.settings.log_bound);
  const bool dwell = problem_.goal_kind == JumpPassage::kDwell;
  for (std::size_t i = 0; i < n; ++i) {
    const auto [owner, jump] = next_.moves[i];
    const std::int32_t state =
        guide.table ? guide.table->index.find(&next_.states.x[i], stride_) : 0;
    const bool listed = state != StateIndex::kAbsent;
    const float log_h = !listed       ? bound
                        : guide.table ? tabulated(state, i)
                                      : std::min(network.output(batch_, i)[kLogH], bound);
    float* own = controls(owner);
    if (jump == Neighbours::kStay) {
      own[kLogH] = log_h, sights_[owner].listed = listed;
      const Regimes* regimes = guide.regimes.get();
      const std::int32_t regime =
          regimes ? regimes->find(&next_.states.x[i], stride_, key_) : StateIndex::kAbsent;
      const double level =
          regime == StateIndex::kAbsent ? guide.settings.level : regimes->levels[regime];
      const auto above = static_cast<float>(log_h - level);
      own[JumpGuide::kLogRenewal] = !listed       ? kNever
                                    : guide.table ? guide.table->renewals[state]
                                                  : -2 * std::max(above, 0.0f);
      std::copy_n(network.input(batch_, i), network.inputs, &features_[owner * network.inputs]);
      continue;
    }
    Sight& sight = sights_[owner];
    if (!sight.listed) continue;
    float factor = log_h - own[kLogH];
    if (jump == Neighbours::kWait) {
      sight.slope = factor / sight.wait;
      continue;
    }
    if (!dwell && scores[i] >= problem_.goal()) {
      factor = -own[kLogH], sight.at_edge = true;
    } else if (!dwell && (scores[i] <= problem_.floor() || steps_left_[i] <= 0)) {
      factor = kNever, sight.at_edge = true;
    }
    own[JumpGuide::kFactors + jump] = std::clamp(factor, kNever, -kNever);
  }
}

void JumpWalkers::plan_hold(std::size_t i) {
  const JumpGuide::Settings& settings = guide.settings;
  Look& look = looks[i];
  const Hold& hold = holds_[look.lane];
  const Sight& sight = sights_[i];
  float* own = controls(i);
  const double renewal = guide.renewal(own);
  const double total = gillespie.totals[look.lane];
  if ((hold.renews && uniform(particles.stream.scalar) * settings.renewal < renewal) ||
      (total == 0 && problem_.goal_kind != JumpPassage::kLast)) {
    look.fate = kStopped;
    return;
  }

  float* factors = own + JumpGuide::kFactors;
  const float* before = &held_[look.lane * guide.controls() + JumpGuide::kFactors];
  std::copy_n(factors, jumps_, powers_.begin());
  simd::ops().exp_affine(powers_.data(), powers_.data(), 1, 1, 0, jumps_);
  double twisted = 0, change = 0, mean = 0, square = 0, possible = 0;
  for (std::size_t j = 0; j < jumps_; ++j) {
    const double plain = gillespie.rates[j * stride_ + look.lane], rate = plain * powers_[j];
    possible += plain > 0, twisted += rate, mean += rate * factors[j];
    // A jump that is held back may be wanted after the next, and would then get a vast weight.
    const double gap = 1 - powers_[j];
    square += gap > 0 ? plain * gap * gap / powers_[j] : rate * factors[j] * factors[j];
  }
  const double left = gillespie.row(problem_.left())[look.lane];
  const bool timed = left > settings.least_time;
  double wanted = total + renewal - sight.slope;
  if (settings.least_time < kInf) {
    wanted = std::max(wanted, std::min(twisted, std::max(0.1 * total, 0.5 / left)));
  }
  const auto scale =
      static_cast<float>(settings.twists && twisted > 0 ? std::log(wanted / twisted) : 0);
  for (std::size_t j = 0; j < jumps_; ++j) {
    const double rate = gillespie.rates[j * stride_ + look.lane] * powers_[j];
    factors[j] = std::clamp(factors[j] + scale, kNever, -kNever);
    change += rate * (factors[j] - before[j]) * (factors[j] - before[j]);
  }
  // A hold doubles while the factors stay fresh, and log h moves by less than 1 in it.
  double jumps = hold.jumps;
  if (change >= settings.stale * twisted) {
    jumps = std::floor(jumps / 3);
  } else if (hold.taken >= hold.jumps && 4 * change < settings.stale * twisted) {
    jumps = std::min(2 * jumps, kLongestHold);
  }
  if (const double pace = std::max(square, std::abs(mean)); jumps * pace > twisted) {
    jumps = std::floor(twisted / pace);
  }
  jumps = settings.twists && !sight.at_edge ? std::max(jumps, 1.0) : 1;

  for (std::size_t j = 0; jumps > 1 && j < jumps_; ++j) {
    if (gillespie.rates[j * stride_ + look.lane] == 0) factors[j] = kUnknown;
  }

  double wait = kInf;
  if (timed) wait = kShareOfTime * left;
  if (jumps == 1 && timed) wait = std::min(wait, kDrift / std::abs(sight.slope));
  own[JumpGuide::kHold] = static_cast<float>(jumps);
  own[JumpGuide::kWait] = static_cast<float>(std::max(wait, 1e-37));
  own[JumpGuide::kEven] = static_cast<float>(settings.even / std::max(possible, 1.0));
}

std::size_t JumpWalkers::close(std::size_t lane) {
  const std::size_t last = gillespie.close(lane), size = guide.controls();
  holds_[lane] = holds_[last], even_[lane] = even_[last], least_[lane] = least_[last];
  for (std::size_t j = 0; j < jumps_; ++j)
    factors_[j * stride_ + lane] = factors_[j * stride_ + last];
  if (lane != last) std::copy_n(&held_[last * size], size, &held_[lane * size]);
  return last;
}

}  // namespace rarefit
