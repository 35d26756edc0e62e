#include "smc/regeneration.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "model/functions.hpp"

namespace rarefit {

void Regeneration::probabilities(Particles& particles, double* out) const {
  std::fill_n(out, particles.size, 1.0);
  for (std::size_t j = 0; j < source.size(); ++j) {
    const double* row = particles.x.data() + j * particles.stride;
    for (std::size_t i = 0; i < particles.size; ++i) out[i] = row[i] == source[j] ? out[i] : 0;
  }
}

void GivenRegeneration::probabilities(Particles& particles, double* out) const {
  particles.call(*probability_, particles.previous.data(), particles.x.data(), out);
  for (std::size_t i = 0; i < particles.size; ++i) {
    if (out[i] >= 0 && out[i] <= 1 + 1e-9) continue;
    throw ModelFault("regeneration must return a probability, but gave " + std::to_string(out[i]) +
                     " for the step from " +
                     describe_state(particles.previous.data(), source.size(), particles.stride, i) +
                     " to " +
                     describe_state(particles.x.data(), source.size(), particles.stride, i) +
                     ". Check that s(x) nu(y) is never above p(x, y).");
  }
}

NormalRegeneration::NormalRegeneration(std::vector<double> source, std::vector<double> centre,
                                       std::vector<double> factor, std::vector<double> inverse,
                                       double radius)
    : Regeneration(std::move(source), false),
      centre_(std::move(centre)),
      factor_(std::move(factor)),
      inverse_(std::move(inverse)),
      radius_(radius) {
  const std::size_t dim = this->source.size();
  if (dim > kMaxDim || centre_.size() != dim || factor_.size() != dim * dim ||
      inverse_.size() != dim * dim) {
    throw std::invalid_argument("a normal regeneration needs square matrices, and few rows");
  }
}

// The y that the source reaches by the noise u needs the noise z = B u + e from x. This is the
// least of (|u|^2 - |z|^2) / 2 over the ball, or less. `probes` are m(x), and m(x) plus each
// column.
double NormalRegeneration::log_bound(const double* probes, std::size_t stride) const {
  const std::size_t dim = source.size(), columns = 2 * dim + 1;
  double rows[kMaxDim][2 * kMaxDim + 1] = {};
  for (std::size_t i = 0; i < dim; ++i) {
    for (std::size_t j = 0; j < dim; ++j) {
      rows[i][j] = probes[((j + 1) * dim + i) * stride] - probes[i * stride];
      rows[i][dim + j] = factor_[i * dim + j];
    }
    rows[i][2 * dim] = centre_[i] - probes[i * stride];
  }
  for (std::size_t k = 0; k < dim; ++k) {  // Gauss-Jordan elimination leaves I, B and e
    for (std::size_t i = k + 1; i < dim; ++i) {
      if (std::abs(rows[i][k]) > std::abs(rows[k][k])) {
        std::swap_ranges(rows[i], rows[i] + columns, rows[k]);
      }
    }
    const double pivot = rows[k][k];
    if (pivot == 0) return -kInf;
    for (std::size_t j = k; j < columns; ++j) rows[k][j] /= pivot;
    for (std::size_t i = 0; i < dim; ++i) {
      const double multiple = i == k ? 0 : rows[i][k];
      for (std::size_t j = k; j < columns; ++j) rows[i][j] -= multiple * rows[k][j];
    }
  }
  double change = 0, offset = 0;
  for (std::size_t i = 0; i < dim; ++i) {
    for (std::size_t j = 0; j < dim; ++j) change += std::pow(rows[i][dim + j] - (i == j), 2);
    offset += rows[i][2 * dim] * rows[i][2 * dim];
  }
  const double farthest = (1 + std::sqrt(change)) * radius_ + std::sqrt(offset);
  return (radius_ * radius_ - farthest * farthest) / 2;
}

void NormalRegeneration::probabilities(Particles& particles, double* out) const {
  const std::size_t dim = source.size(), stride = particles.stride;
  double *units = particles.workspace(dim * (dim + 2)), *probes = units + dim * stride;
  std::fill_n(units, dim * stride, 0.0);
  for (std::size_t j = 0; j <= dim; ++j) {
    if (j > 0) std::fill_n(units + (j - 1) * stride, stride, 1.0);
    particles.evaluate(particles.previous.data(), units, probes + j * dim * stride);
    if (j > 0) std::fill_n(units + (j - 1) * stride, stride, 0.0);
  }
  for (std::size_t i = 0; i < particles.size; ++i) {
    double from_source = 0, own = 0;
    for (std::size_t j = 0; j < dim; ++j) {
      double u = 0;
      for (std::size_t k = 0; k < dim; ++k) {
        u += inverse_[j * dim + k] * (particles.x[k * stride + i] - centre_[k]);
      }
      from_source += u * u;
      own += particles.z[j * stride + i] * particles.z[j * stride + i];
    }
    const bool near = from_source <= radius_ * radius_;
    out[i] = near ? std::exp((own - from_source) / 2 + log_bound(probes + i, stride)) : 0;
  }
}

}  // namespace rarefit
