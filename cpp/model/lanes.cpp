#include "model/lanes.hpp"

#include <algorithm>
#include <new>
#include <utility>

#include "model/functions.hpp"

namespace rarefit {

constexpr std::align_val_t kCacheLine{64};

Rows::Rows(std::size_t rows, std::size_t stride)
    : data_(static_cast<double*>(::operator new(rows * stride * sizeof(double), kCacheLine))) {
  std::fill_n(data(), rows * stride, 0.0);
}

void Rows::Free::operator()(double* data) const { ::operator delete(data, kCacheLine); }

Lanes::Lanes(const Chain& chain, Stream& stream, const Token& token)
    : chain_(chain),
      dim_(chain.dim),
      stride_(chain.stride),
      stream_(stream),
      token_(token),
      x_(dim_, stride_),
      next_(dim_, stride_),
      z_(chain.noise_dim, stride_),
      scratch_(chain.step->scratch_rows(), stride_) {}

void Lanes::draw() {
  for (std::size_t j = 0; j < chain_.noise_dim; ++j) {
    chain_.noise == Noise::kNormal ? stream_.fill_normal(noise(j), size)
                                   : stream_.fill_uniform(noise(j), size);
  }
}

void Lanes::silence() { std::fill_n(z_.data(), chain_.noise_dim * stride_, 0.0); }

void Lanes::step() {
  token_.check();
  UserGenerator* generator = chain_.noise == Noise::kGenerator ? &stream_.user : nullptr;
  (*chain_.step)({size, stride_, dim_, chain_.noise_dim, x_.data(), z_.data(), generator,
                  next_.data(), scratch_.data(), &token_});
  std::swap(x_, next_);
  steps += size;
}

const double* Lanes::foresee(const Function& function, Rows& out) {
  step();
  const double* values = observe(function, out);
  std::swap(x_, next_);
  return values;
}

const double* Lanes::observe(const Function& function, Rows& out) {
  if (!function) return x_.data();
  (*function)({size, stride_, dim_, 0, x_.data(), nullptr, nullptr, out.data(), nullptr, &token_});
  return out.data();
}

std::string Lanes::describe(std::size_t lane) const {
  return describe_state(x_.data(), dim_, stride_, lane);
}

}  // namespace rarefit
