// Passes over a regression's table as it was given.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <mutex>
#include <utility>
#include <vector>

#include "compiler.hpp"
#include "model/block.hpp"

namespace rarefit {

// One that is the same for equal rows, and otherwise as good as random.
inline void hash_rows(simd::GivenRows rows, std::uint64_t* hashes) {
  std::fill_n(hashes, rows.size, 0);
  for (std::size_t first = 0; first < rows.size; first += simd::kMostRows) {
    const std::size_t last = std::min(first + simd::kMostRows, rows.size);
    for (std::size_t j = 0; j < rows.columns; ++j) {
      for (std::size_t i = first; i < last; ++i) {
        const double entry = rows.x[i * rows.row_step + j * rows.column_step] + 0.0;  // -0 is 0
        std::uint64_t bits;
        std::memcpy(&bits, &entry, sizeof bits);
        hashes[i] += mixed(bits + (j + 1) * 0x9e3779b97f4a7c15);
      }
    }
  }
}

// Calls work(the first row, a tile of rows, a scratch) for each tile.
template <class Work>
void each_tile(simd::GivenRows rows, const Token& token, Work work) {
  struct alignas(64) Column {
    double values[simd::kMostRows];
  };
  std::vector<Column> scratch(rows.columns + rows.dim + 3);
  for (std::size_t first = 0; first < rows.size; first += simd::kMostRows) {
    token.check();
    simd::GivenRows tile = rows;
    tile.x += first * rows.row_step, tile.counts += first, tile.events += first;
    tile.size = std::min(simd::kMostRows, rows.size - first);
    work(first, tile, reinterpret_cast<double*>(scratch.data()));
  }
}

// The log-likelihood, its gradient in z, and the lower triangle of minus its Hessian.
inline std::vector<double> likelihood(simd::GivenRows rows, const Token& token) {
  std::vector<double> sums((rows.dim + 1) * (rows.dim + 2) / 2), lanes(sums.size() * simd::kGroup);
  each_tile(rows, token, [&](std::size_t, simd::GivenRows tile, double* scratch) {
    simd::ops().add_likelihood(lanes.data(), tile, scratch);
  });
  for (std::size_t k = 0; k < lanes.size(); ++k) sums[k / simd::kGroup] += lanes[k];
  return sums;
}

// Writes the rows as RowGroups, and each one's |a|.
inline void expand(simd::GivenRows rows, const Token& token, double* groups, double* lengths) {
  each_tile(rows, token, [&](std::size_t first, simd::GivenRows tile, double* scratch) {
    simd::ops().expand_rows(groups + first * (rows.dim + simd::kRowExtras), lengths + first, tile,
                            scratch);
  });
}

// A table's rows in the Laplace approximation's coordinates. Most chains only ever draw a few, so
// the whole is not worked out until one asks for it. Threads share this.
class Expansion {
 public:
  explicit Expansion(simd::GivenRows given) : given_(given) {
    for (std::size_t j = 0; j <= given.columns; ++j) {
      for (std::size_t k = 0; k <= given.dim; ++k) {
        by_columns_.push_back(given.map[k * (given.columns + 1) + j]);
      }
    }
  }
  std::size_t size() const { return given_.size; }
  std::size_t dim() const { return given_.dim; }

  simd::RowGroups all(const Token& token) {
    const std::lock_guard lock(mutex_);
    const std::size_t rows = simd::padded(size());
    if (groups_.empty()) {
      std::vector<double> groups(rows * (dim() + simd::kRowExtras)), lengths(rows);
      expand(given_, token, groups.data(), lengths.data());
      groups_ = std::move(groups);
    }
    return {groups_.data(), rows, dim()};
  }

  // Writes a, eta, s(eta) and the count. The sums are in the order of `expand`, and round alike.
  void row(std::size_t i, double* out) const {
    const std::size_t width = dim() + 1;
    std::copy_n(by_columns_.data(), width, out);
    for (std::size_t j = 0; j < given_.columns; ++j) {
      const double x = *entry(i, j), *factors = &by_columns_[(j + 1) * width];
      for (std::size_t k = 0; k < width; ++k) out[k] += x * factors[k];
    }
    const double sign = out[dim()] > 0 ? -1 : 1, odds = std::exp(sign * out[dim()]);
    for (std::size_t k = 0; k < width; ++k) out[k] *= sign;
    out[width] = odds / (1 + odds), out[width + 1] = given_.counts[i];
  }

  void prefetch(std::size_t i) const {
    for (std::size_t j = 0; j < given_.columns; ++j) RAREFIT_PREFETCH(entry(i, j));
    RAREFIT_PREFETCH(given_.counts + i);
  }

 private:
  const double* entry(std::size_t i, std::size_t j) const {
    return given_.x + i * given_.row_step + j * given_.column_step;
  }

  simd::GivenRows given_;
  std::vector<double> by_columns_, groups_;  // the first is the map, transposed
  std::mutex mutex_;
};

}  // namespace rarefit
