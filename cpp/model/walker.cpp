#include "model/walker.hpp"

#include <utility>

namespace rarefit {

Walker::Walker(const AdditiveFunctional& problem, Stream& stream, const Token& token,
               std::size_t spare_rows)
    : problem(problem),
      stream(stream),
      stride(problem.chain.stride),
      x(problem.chain.dim, stride),
      previous(problem.chain.dim, stride),
      z(problem.chain.noise_dim, stride),
      sums(1, stride),
      log_weights(1, stride),
      means(problem.chain.noise_dim + 1, stride),
      spare(spare_rows, stride),
      token_(token),
      scratch_(problem.chain.step->scratch_rows(), stride),
      values_(1, stride) {}

void Walker::draw_plain() {
  for (std::size_t j = 0; j < problem.chain.noise_dim; ++j) {
    double* row = z.data() + j * stride;
    problem.chain.noise == Noise::kNormal ? stream.fill_normal(row, size)
                                          : stream.fill_uniform(row, size);
  }
}

void Walker::evaluate(const double* states, const double* noise, double* out) {
  token_.check();
  const Chain& chain = problem.chain;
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
  const std::size_t dim = problem.chain.dim;
  function({size, stride, dim, second ? dim : 0, states, second, nullptr, out, nullptr, &token_});
}

const double* Walker::observe() {
  token_.check();
  if (problem.of) {
    call(*problem.of, x.data(), nullptr, values_.data());
  } else if (problem.survival) {
    for (std::size_t i = 0; i < size; ++i) values_[i] = (problem.lo < x[i]) & (x[i] < problem.hi);
  } else {
    return x.data();
  }
  return values_.data();
}

std::size_t Walker::score() {
  const double* values = observe();
  if (!problem.survival) {
    simd::ops().add_scaled(sums.data(), sums.data(), problem.sign, values, size);
    return 0;
  }
  std::size_t outside = 0;
  for (std::size_t i = 0; i < size; ++i) {
    if (values[i] != 0) continue;
    ++outside;
    log_weights[i] = -kInf;
    for (std::size_t j = 0; j < problem.chain.dim; ++j)
      x[j * stride + i] = previous[j * stride + i];
  }
  return outside;
}

void Walker::load(std::size_t lane, const double* state) {
  for (std::size_t j = 0; j < problem.chain.dim; ++j) x[j * stride + lane] = state[j];
}

}  // namespace rarefit
