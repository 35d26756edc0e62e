#include "twist/walkers.hpp"

#include <algorithm>
#include <cmath>
#include <exception>
#include <utility>

#include "simd/math.hpp"

namespace rarefit {

Walkers::Walkers(const FirstPassage& problem, const Guide& guide, bool dwell, Stream& stream,
                 const Token& token)
    : particles(problem.chain, stream, token),
      problem_(problem),
      guide_(guide),
      law_(guide.directions(), guide.controller.leaps),
      dwell_(dwell),
      below_target_(std::nextafter(problem.target, -kInf)),
      stride_(particles.stride),
      token_(token),
      scorer_(problem),
      batch_(guide.controller.network, problem.chain.width),
      kept_rows_(11 + 4 * law_.directions),
      kept_(kept_rows_, stride_),
      lo_(kept_.data()),
      hi_(lo_ + stride_),
      due_(hi_ + stride_),
      since_(due_ + stride_),
      steps_(since_ + stride_),
      age_(steps_ + stride_),
      odds_all_(age_ + stride_),
      odds_one_(odds_all_ + stride_),
      spots_(odds_one_ + stride_),
      fresh_(spots_ + stride_),
      jumping_(fresh_ + stride_),
      pushes_(jumping_ + stride_),
      learned_(pushes_ + law_.directions * stride_),
      sums_(learned_ + law_.directions * stride_),
      firsts_(sums_ + law_.directions * stride_),
      left_(1, stride_),
      densities_(1, stride_),
      scratch_(2, stride_),
      found_(stride_),
      readings_(particles.dim + Features::kExtraReadings) {
  std::fill_n(lo_, stride_, problem.floor());
  std::fill_n(hi_, stride_, problem.goal());
  for (std::size_t k = 0; k < law_.directions; ++k) push_rows_.push_back(pushes_ + k * stride_);
  for (std::size_t j = 0; j < problem.chain.noise_dim; ++j) {
    noise_rows_.push_back(particles.noise(j));
  }
}

void Walkers::set_out(std::size_t lane, double age, const float* controls, double most,
                      bool inside) {
  const auto exponentials = rough_exp(controls);
  const auto wanted = static_cast<std::int64_t>(exponentials[kLogHold] + 0.5f);
  const double steps = std::min({static_cast<double>(std::max<std::int64_t>(wanted, 1)), most,
                                 guide_.longest, problem_.horizon - age});
  since_[lane] = clock_, age_[lane] = age, due_[lane] = clock_ + steps;
  particles.log_weights[lane] = 0;
  if (dwell_) {
    lo_[lane] = inside ? below_target_ : -kInf;
    hi_[lane] = inside ? kInf : problem_.target;
  }
  if (law_.directions == 0) return;
  double action = 0;
  for (std::size_t k = 0, at = lane; k < law_.directions; ++k, at += stride_) {
    const double push = controls[kPush + k];
    learned_[at] = pushes_[at] = push;
    sums_[at] = firsts_[at] = 0;
    action += steps * push * push;
  }
  steps_[lane] = steps, fresh_[lane] = 1, jumping_[lane] = 0;
  const auto [all, one] = law_.odds(exponentials, steps, action);
  odds_all_[lane] = all, odds_one_[lane] = one;
  spots_[lane] = uniform(particles.stream.scalar) * (1 + all + one) - 1;
}

void Walkers::widen(std::size_t lane) {
  const bool all = std::exchange(spots_[lane], 0) < odds_all_[lane];
  Generator& generator = particles.stream.scalar;
  const double size = std::sqrt(all ? law_.all_variance / steps_[lane] : law_.one_variance);
  jumping_[lane] = !all;
  if (!all && law_.leap_count > 0 && uniform(generator) < 0.5) {
    const auto leap = static_cast<std::size_t>(uniform(generator) * law_.leap_count);
    const double* centres = &law_.leaps[2 * leap * law_.directions];
    for (std::size_t k = 0; k < law_.directions; ++k) {
      double& push = pushes_[k * stride_ + lane] = centres[k];
      if (const double width = centres[law_.directions + k]; width > 0) {
        const double one = uniform(generator), other = uniform(generator);
        push += width * (std::log1p(-one) - std::log1p(-other));
        push -= guide_.by_direction.product(k, noise_rows_.data(), lane);
      }
    }
    return;
  }
  for (bool some = false; !some;) {
    for (std::size_t k = 0; k < law_.directions; ++k) {
      const bool moved = all || uniform(generator) <= law_.jump_share;
      pushes_[k * stride_ + lane] = moved ? size * ziggurat().draw(generator) : 0;
      some |= moved;
    }
  }
}

void Walkers::draw() {
  const simd::Ops& ops = simd::ops();
  const std::size_t n = particles.size, noises = noise_rows_.size();
  const bool normal = problem_.chain.noise == Noise::kNormal;
  for (std::size_t j = 0; j < noises; ++j) {
    double* z = particles.noise(j);
    normal || pushed(j) ? particles.stream.fill_normal(z, n) : particles.stream.fill_uniform(z, n);
  }
  if (law_.directions > 0) {
    const std::size_t wide = ops.find_positive(spots_, n, found_.data());
    for (std::size_t i = 0; i < wide; ++i) widen(found_[i]);
    for (std::size_t j = 0; j < noises; ++j) {
      guide_.by_noise.add(j, push_rows_.data(), particles.noise(j), n);
    }
  }
  for (std::size_t k = 0, at = 0; k < law_.directions; ++k, at += stride_) {
    guide_.by_direction.add(k, noise_rows_.data(), &sums_[at], n);
    ops.add_product(&firsts_[at], 1, fresh_, &sums_[at], n);
    ops.add_product(&pushes_[at], -1, jumping_, &pushes_[at], n);
  }
  std::fill_n(fresh_, law_.directions ? n : 0, 0.0);
  for (std::size_t j = 0; !normal && j < noises; ++j) {
    if (!pushed(j)) continue;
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
    for (std::size_t j = 0; j < noise_rows_.size(); ++j) *alone.noise(j) = noise_rows_[j][lane];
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
  const std::size_t count =
      ops.find_outside(watched, lo_, hi_, due_, clock_, particles.size, found_.data());
  looks.resize(count);
  if (count == 0) return;
  if (law_.directions > 0) {
    const simd::Holds holds{clock_,    since_,   steps_, 1,       odds_all_,
                            odds_one_, learned_, sums_,  firsts_, stride_};
    law_.log_density(holds, found_.data(), count, densities_.data());
  }
  for (std::size_t i = 0; i < count; ++i) {
    const std::uint32_t lane = found_[i];
    const double taken = clock_ - since_[lane], age = age_[lane] + taken;
    Fate fate = age >= problem_.horizon ? kStopped : kAlive;
    if (!dwell_ && score[lane] >= hi_[lane]) fate = kHit;
    if (!dwell_ && score[lane] <= lo_[lane]) fate = kStopped;
    if (!faults_.empty() && faults_[lane]) fate = kLost;
    const double log_ratio = particles.log_weights[lane] - densities_[i];
    const bool inside = dwell_ && watched[lane] >= problem_.target;
    const double in_target = (dwell_ && hi_[lane] == kInf) * (taken - 1) + inside;
    looks[i] = {lane,       fate, inside, taken, age, log_ratio, fate == kLost ? 0 : in_target,
                score[lane]};
    left_[lane] = problem_.horizon - age;
  }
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
  guide_.features.evaluate(readings_.data(), particles.size, found_.data(), looks.size(),
                           scratch_.data(), batch_.inputs.data(),
                           Network::input_step(guide_.features.size()));
  guide_.controller.evaluate(batch_, looks.size());
}

std::size_t Walkers::close(std::size_t lane) {
  const std::size_t last = particles.close(lane);
  for (std::size_t at = 0; at < kept_rows_ * stride_; at += stride_) {
    kept_[at + lane] = kept_[at + last];
  }
  return last;
}

}  // namespace rarefit
