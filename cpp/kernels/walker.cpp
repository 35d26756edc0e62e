#include "kernels/walker.hpp"

#include <utility>

namespace rarefit {

Walker::Walker(const Task& task, Stream& stream, const Token& token, std::size_t spare_rows)
    : task(task),
      stream(stream),
      stride(task.chain.stride),
      x(task.chain.dim, stride),
      previous(task.chain.dim, stride),
      z(task.chain.noise_dim, stride),
      sums(1, stride),
      log_weights(1, stride),
      means(task.chain.noise_dim + 1, stride),
      spare(spare_rows, stride),
      token_(token),
      scratch_(task.chain.step->scratch_rows(), stride),
      values_(1, stride) {}

void Walker::draw_plain() {
  for (std::size_t j = 0; j < task.chain.noise_dim; ++j) {
    double* row = z.data() + j * stride;
    task.chain.noise == Noise::kNormal ? stream.fill_normal(row, size)
                                       : stream.fill_uniform(row, size);
  }
}

void Walker::evaluate(const double* states, const double* noise, double* out) {
  token_.check();
  const Chain& chain = task.chain;
  UserGenerator* generator = chain.noise == Noise::kGenerator ? &stream.user : nullptr;
  (*chain.step)({size, stride, chain.dim, chain.noise_dim, states, noise, generator, out,
                 scratch_.data(), &token_});
}

void Walker::step() {
  evaluate(x.data(), z.data(), previous.data());
  std::swap(x, previous);
  steps += static_cast<double>(size);
}

void Walker::call(const BlockFunction& function, const double* states, const double* second,
                  double* out) {
  const std::size_t dim = task.chain.dim;
  function({size, stride, dim, second ? dim : 0, states, second, nullptr, out, nullptr, &token_});
}

const double* Walker::observe() {
  token_.check();
  if (task.of) {
    call(*task.of, x.data(), nullptr, values_.data());
  } else if (task.survival) {
    for (std::size_t i = 0; i < size; ++i) values_[i] = (task.lo < x[i]) & (x[i] < task.hi);
  } else {
    return x.data();
  }
  return values_.data();
}

std::size_t Walker::score() {
  const double* values = observe();
  if (!task.survival) {
    simd::ops().add_scaled(sums.data(), sums.data(), task.sign, values, size);
    return 0;
  }
  std::size_t outside = 0;
  for (std::size_t i = 0; i < size; ++i) {
    if (values[i] != 0) continue;
    ++outside;
    log_weights[i] = -kInf;
    for (std::size_t j = 0; j < task.chain.dim; ++j) x[j * stride + i] = previous[j * stride + i];
  }
  return outside;
}

void Walker::load(std::size_t lane, const double* state) {
  for (std::size_t j = 0; j < task.chain.dim; ++j) x[j * stride + lane] = state[j];
}

}  // namespace rarefit
