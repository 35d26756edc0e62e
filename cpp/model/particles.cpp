#include "model/particles.hpp"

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

Particles::Particles(const Chain& chain, Stream& stream, const Token& token)
    : chain(chain),
      stream(stream),
      dim(chain.dim),
      stride(chain.stride),
      x(dim, stride),
      previous(dim, stride),
      z(chain.noise_dim, stride),
      log_weights(1, stride),
      token_(token),
      scratch_(chain.step->scratch_rows(), stride),
      workspace_(0, stride) {}

void Particles::draw() {
  for (std::size_t j = 0; j < chain.noise_dim; ++j) {
    chain.noise == Noise::kNormal ? stream.fill_normal(noise(j), size)
                                  : stream.fill_uniform(noise(j), size);
  }
}

void Particles::step() {
  evaluate(x.data(), z.data(), previous.data());
  std::swap(x, previous);
  steps += size;
}

void Particles::evaluate(const double* states, const double* noise, double* out) {
  token_.check();
  UserGenerator* generator = chain.noise == Noise::kGenerator ? &stream.user : nullptr;
  (*chain.step)({size, stride, dim, chain.noise_dim, states, noise, generator, out, scratch_.data(),
                 &token_});
}

void Particles::call(const BlockFunction& function, const double* states, const double* second,
                     double* out) {
  function({size, stride, dim, second ? dim : 0, states, second, nullptr, out, nullptr, &token_});
}

const double* Particles::observe(const Function& function, double* out) {
  token_.check();
  if (!function) return x.data();
  call(*function, x.data(), nullptr, out);
  return out;
}

double* Particles::workspace(std::size_t rows) {
  if (rows > workspace_rows_) workspace_ = Rows(workspace_rows_ = rows, stride);
  return workspace_.data();
}

std::string Particles::describe(std::size_t lane) const {
  return describe_state(x.data(), dim, stride, lane);
}

std::vector<double> trace(Particles& particles, const std::vector<double>& states,
                          const std::vector<std::uint64_t>& gaps, const std::vector<double>& noise,
                          const std::function<void()>& after) {
  const std::size_t dim = particles.dim, count = states.size() / dim;
  const std::size_t given = noise.empty() ? 0 : particles.chain.noise_dim;
  std::vector<double> seen(gaps.size() * count * dim);
  for (std::size_t first = 0; first < count; first += particles.size) {
    particles.size = std::min(particles.chain.width, count - first);
    for (std::size_t i = 0, at = first; i < particles.size; ++i, ++at) {
      particles.load(i, &states[at * dim]);
      for (std::size_t j = 0; j < given; ++j) particles.noise(j)[i] = noise.at(at * given + j);
    }
    for (std::size_t k = 0; k < gaps.size(); ++k) {
      for (std::uint64_t n = 0; n < gaps[k]; ++n) given ? particles.step() : particles.advance();
      double* out = &seen[(k * count + first) * dim];
      for (std::size_t i = 0; i < particles.size; ++i) particles.store(i, out + i * dim);
    }
    after();
  }
  return seen;
}

}  // namespace rarefit
