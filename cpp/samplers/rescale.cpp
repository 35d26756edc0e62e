#include "samplers/rescale.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "model/functions.hpp"

namespace rarefit {
namespace {

constexpr std::size_t kMostStacked = 1 << 22;
constexpr double kMostRate = 1e12;

}  // namespace

Rescale::Rescale(const Rate& rate, std::vector<double> start, double shift, double recency,
                 const Key& key, std::uint64_t index)
    : rate_(rate.copy()),
      z_(std::move(start)),
      shift_(shift),
      recency_(recency),
      brownian_(key, index),
      history_(rate.dim, recency) {
  if (z_.size() != rate.dim || rate.dim > kMaxDim) throw std::invalid_argument("a wrong start");
  // With a very short past, rebirth hardly draws a path back, and it can wander off into a tail.
  for (double i = 0; i <= 128 * recency; ++i) history_.add(z_.data(), 1), age_ += kTick;
}

std::size_t Rescale::advance(std::size_t count, std::size_t gap, const Token& token, double* out) {
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t t = 0; t < gap; ++t) {
      if (!tick(token)) return k;
    }
    out = std::copy(z_.begin(), z_.end(), out);
    if (weighted) *out++ = (recency_ + 1) * (std::log(age_at_birth_) - expected_log_age_);
  }
  return count;
}

bool Rescale::tick(const Token& token) {
  for (double left = kTick; left > 0; ++moves) {
    token.check();
    const Rate::Box box = rate_->box(z_.data(), token);
    const double most = std::max(std::abs(box.rate.lo + shift_), std::abs(box.rate.hi + shift_));
    if (most >= kMostRate && allowance < kInf) moves = kInf;
    if (effort() > allowance) return false;
    if (!(most < kMostRate && box.rate.lo <= box.rate.hi)) throw RateFault{z_, NAN, box.rate};
    const double wait = brownian_.exponential() / most, w = box.half_width;
    const double time =
        brownian_.move(z_.data(), z_.size(), w, box.radial, std::min({left, w * w / 2, wait}));
    left -= time, age_ += time;
    if (time == wait) thin(box, most, token);
  }
  if (history_.wants(brownian_.generator())) history_.add(z_.data(), 1);
  return true;
}

void Rescale::thin(const Rate::Box& box, double most, const Token& token) {
  const double spot = most * uniform(brownian_.generator()), below = -spot - shift_,
               above = spot - shift_;
  const double rate = rate_->at(z_.data(), below, above, brownian_.generator(), token),
               slack = 1e-9 * (1 + most);
  if (!(rate >= box.rate.lo - slack && rate <= box.rate.hi + slack)) {
    throw RateFault{z_, rate, box.rate};
  }
  if (rate < below) {
    ++branches;
    stack_.insert(stack_.end(), z_.begin(), z_.end());
    if (stack_.size() > kMostStacked) {
      throw ModelFault("The paths branch without end. Check that the Laplacian fits the gradient.");
    }
  } else if (rate > above) {
    ++kills;
    const std::size_t waiting = stack_.size(), dim = z_.size();
    std::copy_n(waiting ? &stack_[waiting - dim] : history_.draw(brownian_.generator()), dim,
                z_.begin());
    stack_.resize(waiting ? waiting - dim : 0);
    if (!waiting) expected_log_age_ += 1 / (shift_ * age_), age_at_birth_ = age_;
  }
}

}  // namespace rarefit
