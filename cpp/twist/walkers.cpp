#include "twist/walkers.hpp"

#include <algorithm>
#include <cmath>
#include <exception>
#include <numeric>

#include "simd/math.hpp"

namespace rarefit {

// Further odds of a wide push, where the learned one is a standard deviation or more. They bound
// the weight of a path that goes another way.
constexpr double kCaution = 0.02;
// Likewise of a jump, where each step can make one: the fit may all but rule it out where it
// counts.
constexpr double kLeastJump = 0.003, kLeastLeap = 0.015;

Walkers::Walkers(const FirstPassage& problem, const Guide& guide, bool dwell, Stream& stream,
                 const Token& token)
    : particles(problem.chain, stream, token),
      problem_(problem),
      guide_(guide),
      law_(guide.directions, guide.controller.leaps),
      dwell_(dwell),
      below_target_(std::nextafter(problem.target, -kInf)),
      token_(token),
      scorer_(problem),
      batch_(guide.controller.network, problem.chain.width),
      lo_(1, particles.stride),
      hi_(1, particles.stride),
      due_(1, particles.stride),
      left_(1, particles.stride),
      pushes_(guide.directions, particles.stride),
      learned_(guide.directions, particles.stride),
      sums_(guide.directions, particles.stride),
      firsts_(guide.directions, particles.stride),
      fresh_(1, particles.stride),
      jumping_(1, particles.stride),
      scratch_(2, particles.stride),
      terms_(law_.terms(), particles.stride),
      holds_(problem.chain.width),
      look_sums_(2 * problem.chain.width * guide.directions + 1),
      found_(particles.stride),
      pushed_(problem.chain.noise_dim),
      readings_(particles.dim + Features::kExtraReadings) {
  std::fill_n(lo_.data(), particles.stride, problem.floor());
  std::fill_n(hi_.data(), particles.stride, problem.goal());
  for (const Guide::Entry& entry : guide.entries)
    pushed_[static_cast<std::size_t>(entry.noise)] = true;
}

void Walkers::set_out(std::size_t lane, double age, const float* controls, double most,
                      bool inside) {
  const auto exponentials = rough_exp(controls);
  const double wanted = std::max(exponentials[kLogHold], 1.0f) + 0.5;
  const double steps = std::min(
      {static_cast<double>(static_cast<std::int64_t>(wanted)), most, problem_.horizon - age});
  Hold& hold = holds_[lane];
  hold.since = clock_, hold.age = age, hold.steps = steps;
  due_[lane] = clock_ + steps;
  particles.log_weights[lane] = 0;
  if (dwell_) {
    lo_[lane] = inside ? below_target_ : -kInf;
    hi_[lane] = inside ? kInf : problem_.target;
  }
  double action = 0;
  for (std::size_t k = 0, at = lane; k < law_.directions; ++k, at += particles.stride) {
    const double push = controls[kPush + k];
    learned_[at] = pushes_[at] = push;
    sums_[at] = firsts_[at] = 0;
    action += steps * push * push;
  }
  if (law_.directions == 0) return;
  fresh_[lane] = 1, jumping_[lane] = 0;
  hold.odds = PushLaw::odds(exponentials);
  hold.odds[1] += kCaution * std::min(action, 1.0);
  hold.odds[2] += steps > 1 ? 0 : law_.leap_count ? kLeastLeap : kLeastJump;
  const double spot = uniform(particles.stream.scalar) * PushLaw::sum(hold.odds) - 1;
  if (spot > 0) widen(lane, spot < hold.odds[1], steps);
}

void Walkers::widen(std::size_t lane, bool all, double steps) {
  Generator& generator = particles.stream.scalar;
  const double size = std::sqrt(all ? law_.all_variance / steps : PushLaw::kOneVariance);
  jumping_[lane] = !all;
  if (!all && law_.leap_count > 0 && uniform(generator) < 0.5) {
    const auto leap = static_cast<std::size_t>(uniform(generator) * law_.leap_count);
    for (std::size_t k = 0; k < law_.directions; ++k) {
      pushes_[k * particles.stride + lane] = law_.leaps[leap * law_.directions + k];
    }
    return;
  }
  for (bool some = false; !some;) {
    for (std::size_t k = 0; k < law_.directions; ++k) {
      const bool moved = all || uniform(generator) <= law_.jump_share;
      pushes_[k * particles.stride + lane] = moved ? size * ziggurat().draw(generator) : 0;
      some |= moved;
    }
  }
}

// Takes the density of each look's noise out of its ratio. The calls serve all looks at once.
void Walkers::weigh_pushes() {
  const std::size_t count = looks.size(), size = law_.terms(), stride = particles.stride;
  for (std::size_t i = 0; i < count; ++i) {
    Look& look = looks[i];
    double* sums = &look_sums_[2 * i * law_.directions];
    for (std::size_t k = 0, at = look.lane; k < law_.directions; ++k, at += stride) {
      sums[k] = sums_[at];
      sums[law_.directions + k] = firsts_[at];
    }
    const double learned = law_.log_learned(&learned_[look.lane], stride, sums, look.taken);
    look.log_ratio -=
        law_.log_terms(&terms_[i * size], learned, sums, look.taken, holds_[look.lane].steps);
  }
  simd::ops().exp_affine(terms_.data(), terms_.data(), 1, 1, 0, count * size);
  for (std::size_t i = 0; i < count; ++i) {
    const PushLaw::Parts& odds = holds_[looks[i].lane].odds;
    scratch_[i] = PushLaw::sum(law_.weighed(odds, &terms_[i * size])) / PushLaw::sum(odds);
  }
  simd::ops().log_affine(scratch_.data(), scratch_.data(), 1, 0, 1, count);
  for (std::size_t i = 0; i < count; ++i) looks[i].log_ratio -= scratch_[i];
}

void Walkers::draw() {
  const simd::Ops& ops = simd::ops();
  const std::size_t n = particles.size, stride = particles.stride;
  const bool normal = problem_.chain.noise == Noise::kNormal;
  for (std::size_t j = 0; j < pushed_.size(); ++j) {
    normal || pushed_[j] ? particles.stream.fill_normal(particles.noise(j), n)
                         : particles.stream.fill_uniform(particles.noise(j), n);
  }
  for (const Guide::Entry& entry : guide_.entries) {
    double* z = particles.noise(static_cast<std::size_t>(entry.noise));
    const double* push = &pushes_[static_cast<std::size_t>(entry.direction) * stride];
    ops.add_scaled(z, z, entry.coefficient, push, n);
  }
  for (const Guide::Entry& entry : guide_.entries) {
    double* sum = &sums_[static_cast<std::size_t>(entry.direction) * stride];
    ops.add_scaled(sum, sum, entry.coefficient,
                   particles.noise(static_cast<std::size_t>(entry.noise)), n);
  }
  for (std::size_t at = 0; at < law_.directions * stride; at += stride) {
    ops.add_product(&firsts_[at], 1, fresh_.data(), &sums_[at], n);
    ops.add_product(&pushes_[at], -1, jumping_.data(), &pushes_[at], n);
  }
  std::fill_n(fresh_.data(), law_.directions ? n : 0, 0.0);
  for (std::size_t j = 0; !normal && j < pushed_.size(); ++j) {
    if (!pushed_[j]) continue;
    static const simd::RowFunction erfc = simd::row_function("erfc");
    double* z = particles.noise(j);
    for (std::size_t i = 0; i < n; ++i) scratch_[i] = -0.70710678118654752 * z[i];
    erfc(z, scratch_.data(), scratch_.data(), n);
    for (std::size_t i = 0; i < n; ++i) z[i] = std::clamp(0.5 * z[i], 1e-300, 1 - 0x1p-53);
  }
  if (guide_.table) guide_.table->twist(particles);
}

const double* Walkers::advance() {
  const std::uint64_t before = particles.steps;
  const UserGenerator generator = particles.stream.user;
  faults_.clear();
  try {
    particles.step();
    return scorer_(particles);
  } catch (const std::exception&) {
    if (particles.steps != before) std::swap(particles.x, particles.previous);
    particles.stream.user = generator;
    salvage();
    if (faults_.empty()) throw;
  }
  return scorer_(particles);
}

// Takes the step again, a lane at a time. One that fails stays where it was, and is lost.
void Walkers::salvage() {
  Particles alone(problem_.chain, particles.stream, token_);
  Scorer scorer(problem_);
  alone.size = 1;
  for (std::size_t lane = 0; lane < particles.size; ++lane) {
    alone.take(0, particles, lane);
    for (std::size_t j = 0; j < pushed_.size(); ++j) *alone.noise(j) = particles.noise(j)[lane];
    try {
      alone.step();
      scorer(alone);
      particles.take(lane, alone, 0);
    } catch (const std::exception&) {
      faults_.resize(particles.size);
      faults_[lane] = std::current_exception();
      due_[lane] = clock_;
    }
  }
}

void Walkers::step() {
  const simd::Ops& ops = simd::ops();
  draw();
  ++clock_;
  const double* score = advance();
  const double* watched = dwell_ ? scorer_.observed : score;
  const std::size_t count = ops.find_outside(watched, lo_.data(), hi_.data(), due_.data(), clock_,
                                             particles.size, found_.data());
  looks.resize(count);
  for (std::size_t i = 0; i < count; ++i) {
    const std::uint32_t lane = found_[i];
    const Hold& hold = holds_[lane];
    const double taken = clock_ - hold.since, age = hold.age + taken;
    Fate fate = age >= problem_.horizon ? kStopped : kAlive;
    if (!dwell_ && score[lane] >= hi_[lane]) fate = kHit;
    if (!dwell_ && score[lane] <= lo_[lane]) fate = kStopped;
    if (!faults_.empty() && faults_[lane]) fate = kLost;
    const double log_ratio = particles.log_weights[lane];
    const bool inside = dwell_ && watched[lane] >= problem_.target;
    const double in_target = (dwell_ && hi_[lane] == kInf) * (taken - 1) + inside;
    looks[i] = {lane,       fate, inside, taken, age, log_ratio, fate == kLost ? 0 : in_target,
                score[lane]};
    left_[lane] = problem_.horizon - age;
  }
  if (count == 0) return;
  if (law_.directions > 0) weigh_pushes();
  evaluate();
}

void Walkers::look_at_all(double age) {
  const double* score = scorer_(particles);
  looks.resize(particles.size);
  for (std::uint32_t lane = 0; lane < particles.size; ++lane) {
    found_[lane] = lane;
    looks[lane] = {lane, kAlive,     scorer_.observed[lane] >= problem_.target, 0, age, 0,
                   0,    score[lane]};
    left_[lane] = problem_.horizon - age;
  }
  evaluate();
}

void Walkers::evaluate() {
  const std::size_t dim = particles.dim;
  for (std::size_t j = 0; j < dim; ++j) readings_[j] = &particles.x[j * particles.stride];
  readings_[dim] = scorer_.observed;
  readings_[dim + 1] = scorer_.importance;
  readings_[dim + 2] = left_.data();
  guide_.features.evaluate(readings_.data(), found_.data(), looks.size(), scratch_.data(),
                           batch_.inputs.data(), Network::input_step(guide_.features.size()));
  guide_.controller.evaluate(batch_, looks.size());
}

std::size_t Walkers::close(std::size_t lane) {
  const std::size_t last = particles.close(lane), stride = particles.stride;
  holds_[lane] = holds_[last];
  due_[lane] = due_[last];
  lo_[lane] = lo_[last];
  hi_[lane] = hi_[last];
  fresh_[lane] = fresh_[last];
  jumping_[lane] = jumping_[last];
  for (std::size_t k = 0; k < law_.directions; ++k) {
    pushes_[k * stride + lane] = pushes_[k * stride + last];
    learned_[k * stride + lane] = learned_[k * stride + last];
    firsts_[k * stride + lane] = firsts_[k * stride + last];
    sums_[k * stride + lane] = sums_[k * stride + last];
  }
  return last;
}

}  // namespace rarefit
