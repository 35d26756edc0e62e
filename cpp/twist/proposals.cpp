#include "twist/proposals.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "random/rank.hpp"

namespace rarefit {

ShiftedNoise::ShiftedNoise(std::vector<double> steps_left, std::vector<double> means,
                           std::vector<double> scales, Splines basis, std::vector<double> lines)
    : slices_(std::move(steps_left)),
      means_(std::move(means)),
      scales_(std::move(scales)),
      basis_(std::move(basis)),
      lines_(std::move(lines)) {
  if (means_.size() != scales_.size() ||
      (!lines_.empty() && lines_.size() != means_.size() * basis_.size())) {
    throw std::invalid_argument("each mean needs a scale, and its lines");
  }
}

void ShiftedNoise::move(Particles& particles, const Progress& progress) const {
  const std::size_t count = particles.chain.noise_dim,
                    first = slices_.covering(progress.steps_left) * count;
  const std::size_t stride = particles.stride, size = particles.size;
  double *means = particles.workspace(count + 1), *places = means + count * stride;
  if (!lines_.empty()) {
    std::fill_n(means, count * stride, 0.0);
    for (std::size_t d = 0; d < basis_.offsets.size(); ++d) {
      basis_.places(d, particles.x.data(), stride, size, places);
      for (std::size_t j = 0; j < count; ++j) {
        const double* line = &lines_[(first + j) * basis_.size() + d * basis_.knots];
        basis_.add_line(line, places, 1, 0, size, means + j * stride);
      }
    }
  }
  particles.draw();
  for (std::size_t j = 0; j < count; ++j) {
    const double scale = scales_[first + j];
    simd::ops().shift_normal(particles.noise(j), particles.log_weights.data(),
                             lines_.empty() ? nullptr : means + j * stride, means_[first + j],
                             scale, scale == 1 ? 0 : std::log(scale), size);
  }
  particles.step();
}

CellNoise::CellNoise(std::vector<double> steps_left, Splines basis, std::vector<double> edges,
                     const std::vector<double>& masses)
    : slices_(std::move(steps_left)), basis_(std::move(basis)), edges_(std::move(edges)) {
  const std::size_t cells = edges_.size() - 1;
  if (edges_.size() < 2 || masses.size() % cells != 0) {
    throw std::invalid_argument("each table needs a mass for each cell");
  }
  std::vector<double> logs(cells);
  for (std::size_t first = 0; first < masses.size(); first += cells) {
    for (std::size_t c = 0; c < cells; ++c) {
      logs[c] = std::log(masses[first + c]);
      log_ratios_.push_back(std::log(edges_[c + 1] - edges_[c]) - logs[c]);
    }
    tables_.emplace_back(logs.data(), cells);
  }
}

void CellNoise::move(Particles& particles, const Progress& progress) const {
  const std::size_t count = particles.chain.noise_dim, cells = edges_.size() - 1;
  const std::size_t first = slices_.covering(progress.steps_left) * basis_.knots;
  const double last = static_cast<double>(basis_.knots - 1);
  double* places = particles.workspace(1);
  basis_.places(0, particles.x.data(), particles.stride, particles.size, places);
  particles.draw();
  for (std::size_t i = 0; i < particles.size; ++i) {
    const auto knot = static_cast<std::uint32_t>(std::min(std::max(0.0, places[i] + 0.5), last));
    for (std::size_t j = 0, table = (first + knot) * count; j < count; ++j, ++table) {
      const std::uint32_t cell = tables_[table](particles.stream.scalar);
      double& u = particles.noise(j)[i];
      u = std::min(edges_[cell] + u * (edges_[cell + 1] - edges_[cell]), 1 - 0x1p-53);
      particles.log_weights[i] += log_ratios_[table * cells + cell];
    }
  }
  particles.step();
}

TiltedRows::TiltedRows(std::vector<double> steps_left, std::vector<std::int64_t> row_starts,
                       std::vector<double> columns, const std::vector<double>& plain,
                       std::vector<double> log_ratios)
    : slices_(std::move(steps_left)),
      row_starts_(std::move(row_starts)),
      columns_(std::move(columns)),
      log_ratios_(std::move(log_ratios)) {
  if (log_ratios_.size() != slices_.size() * plain.size()) {
    throw std::invalid_argument("each slice needs a ratio for each transition");
  }
  for (std::size_t first = 0; first < log_ratios_.size(); first += plain.size()) {
    for (std::size_t row = 0; row + 1 < row_starts_.size(); ++row) {
      double total = 0;
      for (std::int64_t at = row_starts_[row]; at < row_starts_[row + 1]; ++at) {
        cumulative_.push_back(total += std::exp(std::log(plain[at]) - log_ratios_[first + at]));
      }
    }
  }
}

void TiltedRows::move(Particles& particles, const Progress& progress) const {
  const std::size_t first = slices_.covering(progress.steps_left) * columns_.size();
  const double *cumulative = &cumulative_[first], *log_ratios = &log_ratios_[first];
  particles.draw();
  for (std::size_t i = 0; i < particles.size; ++i) {
    const auto row = static_cast<std::int64_t>(particles.previous[i] = particles.x[i]);
    const std::size_t at =
        invert(cumulative, row_starts_[row], row_starts_[row + 1], particles.z[i]);
    particles.x[i] = columns_[at];
    particles.log_weights[i] += log_ratios[at];
  }
  particles.steps += particles.size;
}

}  // namespace rarefit
