#include "samplers/rescale.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "model/functions.hpp"

namespace rarefit {
namespace {

constexpr std::size_t kMostStacked = 1 << 22;
constexpr double kMostRate = 1e12;

double exponential(Generator& generator) { return -std::log(1 - uniform(generator)); }

// Whether a Brownian bridge from 0 to y stays within +-w for the time h: the method of images.
bool stays(double y, double w, double h, Generator& generator) {
  const double depth = 2 * w * (w - std::abs(y)) / h;
  if (!(depth > 0)) return false;
  if (depth > 40) return true;
  const double u = uniform(generator), root = (1 + depth / 4) * (1 + depth / 4);
  if (u * root * root > 2) return true;  // it leaves with probability under 2 exp(-depth)
  double leaves = 0;
  for (double n = 1, sign = 1, term = 1; term > 1e-17; ++n, sign = -sign) {
    term = std::exp(-2 * n * w * (n * w - y) / h) + std::exp(-2 * n * w * (n * w + y) / h);
    leaves += sign * term;
  }
  return u > leaves;
}

// The time of leaving +-w, given that it is at most h. The proposal is that of reaching one side.
double exit_time(double w, double h, Generator& generator) {
  const double least = w * w / h;
  for (;;) {
    const double squared = least + 2 * exponential(generator);  // Marsaglia's normal tail
    const double u = uniform(generator);
    if (u * u * squared > least) continue;
    double chance = 1;
    for (double n = 1, sign = -1, term = 1; term > 1e-17; ++n, sign = -sign) {
      chance += sign * (term = (2 * n + 1) * std::exp(-2 * n * (n + 1) * squared));
    }
    if (uniform(generator) < chance) return w * w / squared;
  }
}

}  // namespace

double move_in_box(double* z, std::size_t dim, double w, double span, Generator& generator) {
  const Ziggurat& normal = ziggurat();
  double moves[Rescale::kMaxDim], time = span, sd = std::sqrt(span);
  std::size_t first = dim;
  for (std::size_t j = 0; j < dim; ++j) {
    if (stays(moves[j] = sd * normal.draw(generator), w, span, generator)) continue;
    const double exit = exit_time(w, span, generator);
    if (exit < time) time = exit, first = j;
  }
  sd = std::sqrt(time);
  for (std::size_t j = 0; j < dim; ++j) {
    if (j == first) {
      moves[j] = uniform(generator) < 0.5 ? w : -w;
    } else if (first < dim) {  // all that is known of the others is that they had not left by then
      while (!stays(moves[j] = sd * normal.draw(generator), w, time, generator)) continue;
    }
    z[j] += moves[j];
  }
  return time;
}

Rescale::Rescale(const Rate& rate, std::vector<double> start, double shift, double recency,
                 const Key& key, std::uint64_t index)
    : rate_(rate.copy()),
      z_(std::move(start)),
      shift_(shift),
      generator_(Stream(key, index).scalar),
      history_(rate.dim, recency) {
  if (z_.size() != rate.dim || rate.dim > kMaxDim) throw std::invalid_argument("a wrong start");
  rate_->rows_read = 0;
  // With a very short past, rebirth hardly draws a path back, and it can wander off into a tail.
  for (double i = 0; i <= 128 * recency; ++i) history_.add(z_.data(), 1);
}

void Rescale::advance(std::size_t count, std::size_t gap, const Token& token, double* out) {
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t t = 0; t < gap; ++t) tick(token);
    out = std::copy(z_.begin(), z_.end(), out);
  }
}

void Rescale::tick(const Token& token) {
  for (double left = kTick; left > 0; ++moves) {
    token.check();
    const Rate::Box box = rate_->box(z_.data(), token);
    const double most = std::max(std::abs(box.rate.lo + shift_), std::abs(box.rate.hi + shift_));
    if (!(most < kMostRate && box.rate.lo <= box.rate.hi)) throw RateFault{z_, NAN, box.rate};
    const double wait = exponential(generator_) / most, w = box.half_width;
    const double time =
        move_in_box(z_.data(), z_.size(), w, std::min({left, w * w / 2, wait}), generator_);
    left -= time;
    if (time == wait) thin(box, most, token);
  }
  if (history_.wants(generator_)) history_.add(z_.data(), 1);
}

void Rescale::thin(const Rate::Box& box, double most, const Token& token) {
  const double spot = most * uniform(generator_), below = -spot - shift_, above = spot - shift_;
  const double rate = rate_->at(z_.data(), below, above, generator_, token),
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
    std::copy_n(waiting ? &stack_[waiting - dim] : history_.draw(generator_), dim, z_.begin());
    stack_.resize(waiting ? waiting - dim : 0);
  }
}

}  // namespace rarefit
