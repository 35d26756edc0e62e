// Passes over a regression's table as it was given.
#pragma once

#include <algorithm>
#include <cstring>
#include <vector>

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

}  // namespace rarefit
