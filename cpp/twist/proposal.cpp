#include "twist/proposal.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "random/rank.hpp"

namespace rarefit {

std::size_t Proposal::slice(double left) const {
  const auto found = std::lower_bound(steps_left_.begin(), steps_left_.end() - 1, left);
  return static_cast<std::size_t>(found - steps_left_.begin());
}

void Proposal::move(Walker& walker, double) const {
  walker.draw_plain();
  walker.step();
}

ShiftedNoise::ShiftedNoise(std::vector<double> steps_left, std::vector<double> means,
                           std::vector<double> scales, Splines basis, std::vector<double> lines)
    : Proposal(std::move(steps_left)),
      means_(std::move(means)),
      scales_(std::move(scales)),
      basis_(std::move(basis)),
      lines_(std::move(lines)) {
  if (steps_left_.empty() || means_.size() != scales_.size() ||
      (!lines_.empty() && lines_.size() != means_.size() * basis_.size())) {
    throw std::invalid_argument("each mean needs a scale, and its lines");
  }
}

void ShiftedNoise::move(Walker& walker, double left) const {
  const std::size_t count = walker.problem.chain.noise_dim, first = slice(left) * count;
  const std::size_t stride = walker.stride, size = walker.size;
  double *means = walker.means.data(), *places = means + count * stride;
  if (!lines_.empty()) {
    std::fill_n(means, count * stride, 0.0);
    for (std::size_t d = 0; d < basis_.offsets.size(); ++d) {
      basis_.places(d, walker.x.data(), stride, size, places);
      for (std::size_t j = 0; j < count; ++j) {
        const double* line = &lines_[(first + j) * basis_.size() + d * basis_.knots];
        basis_.add_line(line, places, 1, 0, size, means + j * stride);
      }
    }
  }
  walker.draw_plain();
  for (std::size_t j = 0; j < count; ++j) {
    const double scale = scales_[first + j];
    simd::ops().shift_normal(walker.z.data() + j * stride, walker.log_weights.data(),
                             lines_.empty() ? nullptr : means + j * stride, means_[first + j],
                             scale, scale == 1 ? 0 : std::log(scale), size);
  }
  walker.step();
}

CellNoise::CellNoise(std::vector<double> steps_left, Splines basis, std::vector<double> edges,
                     const std::vector<double>& masses)
    : Proposal(std::move(steps_left)), basis_(std::move(basis)), edges_(std::move(edges)) {
  const std::size_t cells = edges_.size() - 1;
  if (steps_left_.empty() || edges_.size() < 2 || masses.size() % cells != 0) {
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

void CellNoise::move(Walker& walker, double left) const {
  const std::size_t count = walker.problem.chain.noise_dim, cells = edges_.size() - 1;
  const std::size_t first = slice(left) * basis_.knots;
  const double last = static_cast<double>(basis_.knots - 1);
  double* places = walker.means.data();
  basis_.places(0, walker.x.data(), walker.stride, walker.size, places);
  walker.draw_plain();
  for (std::size_t i = 0; i < walker.size; ++i) {
    const auto knot = static_cast<std::uint32_t>(std::min(std::max(0.0, places[i] + 0.5), last));
    for (std::size_t j = 0, table = (first + knot) * count; j < count; ++j, ++table) {
      const std::uint32_t cell = tables_[table](walker.stream.scalar);
      double& u = walker.z[j * walker.stride + i];
      u = std::min(edges_[cell] + u * (edges_[cell + 1] - edges_[cell]), 1 - 0x1p-53);
      walker.log_weights[i] += log_ratios_[table * cells + cell];
    }
  }
  walker.step();
}

TiltedRows::TiltedRows(std::vector<double> steps_left, std::vector<std::int64_t> row_starts,
                       std::vector<double> columns, const std::vector<double>& plain,
                       std::vector<double> log_ratios)
    : Proposal(std::move(steps_left)),
      row_starts_(std::move(row_starts)),
      columns_(std::move(columns)),
      log_ratios_(std::move(log_ratios)) {
  if (steps_left_.empty() || log_ratios_.size() != steps_left_.size() * plain.size()) {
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

void TiltedRows::move(Walker& walker, double left) const {
  const std::size_t first = slice(left) * columns_.size();
  const double *cumulative = &cumulative_[first], *log_ratios = &log_ratios_[first];
  walker.draw_plain();
  for (std::size_t i = 0; i < walker.size; ++i) {
    const auto row = static_cast<std::int64_t>(walker.previous[i] = walker.x[i]);
    const std::size_t at = invert(cumulative, row_starts_[row], row_starts_[row + 1], walker.z[i]);
    walker.x[i] = columns_[at];
    walker.log_weights[i] += log_ratios[at];
  }
  walker.steps += static_cast<double>(walker.size);
}

}  // namespace rarefit
