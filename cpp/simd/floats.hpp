// The loops of a small neural network, in single precision, for ops.cpp.
#pragma once

#include "simd/elementary.hpp"
#include "simd/ops.hpp"

namespace rarefit::simd::RAREFIT_ISA {
namespace {

using Floats = xsimd::batch<float>;

inline Floats load(const float* p) { return Floats::load_unaligned(p); }

template <std::size_t kRows, std::size_t kBatches>
void multiply_tile(float* out, Strided a, const float* b, std::size_t inner, std::size_t columns) {
  Floats sums[kRows][kBatches];
  for (auto& row : sums) {
    for (Floats& sum : row) sum = Floats(0.0f);
  }
  for (std::size_t k = 0; k < inner; ++k, a.data += a.column_step, b += columns) {
    Floats right[kBatches];
    for (std::size_t j = 0; j < kBatches; ++j) right[j] = load(b + j * Floats::size);
    for (std::size_t i = 0; i < kRows; ++i) {
      const Floats left(a.data[i * a.row_step]);
      for (std::size_t j = 0; j < kBatches; ++j) sums[i][j] += left * right[j];
    }
  }
  for (std::size_t i = 0; i < kRows; ++i) {
    for (std::size_t j = 0; j < kBatches; ++j) {
      sums[i][j].store_unaligned(out + i * columns + j * Floats::size);
    }
  }
}

inline void multiply_floats(float* out, Strided a, const float* b, std::size_t rows,
                            std::size_t inner, std::size_t columns, std::size_t wanted) {
  const auto from = [&](std::size_t row) {
    return Strided{a.data + row * a.row_step, a.row_step, a.column_step};
  };
  std::size_t i = 0, j = 0;
  for (; j + Floats::size < wanted; j += 2 * Floats::size) {
    for (std::size_t row = 0; row < rows; row += kBand) {
      multiply_tile<kBand, 2>(out + row * columns + j, from(row), b + j, inner, columns);
    }
  }
  if (j >= wanted) return;
  for (; i + kBand < rows; i += 2 * kBand) {
    multiply_tile<2 * kBand, 1>(out + i * columns + j, from(i), b + j, inner, columns);
  }
  if (i < rows) multiply_tile<kBand, 1>(out + i * columns + j, from(i), b + j, inner, columns);
}

inline void rectify(float* values, float* slopes, std::size_t n) {
  for (std::size_t i = 0; i < n; i += Floats::size) {
    const Floats x = load(values + i), root = xsimd::sqrt(x * x + 0.25f), y = 0.5f * (x + root);
    y.store_unaligned(values + i);
    if (slopes) (y / root).store_unaligned(slopes + i);
  }
}

inline void scale_floats(float* values, const float* factors, std::size_t n) {
  for (std::size_t i = 0; i < n; i += Floats::size) {
    (load(values + i) * load(factors + i)).store_unaligned(values + i);
  }
}

inline void affine_floats(float* values, const float* factors, const float* shifts,
                          std::size_t rows, std::size_t columns) {
  for (std::size_t j = 0; j < columns; j += Floats::size) {
    const Floats factor = load(factors + j), shift = load(shifts + j);
    for (std::size_t at = j; at < rows * columns; at += columns) {
      (load(values + at) * factor + shift).store_unaligned(values + at);
    }
  }
}

inline void adam(float* weights, float* means, float* squares, const float* gradients, float rate,
                 float fading, std::size_t n) {
  for (std::size_t i = 0; i < n; i += Floats::size) {
    // The small terms keep the moments of a constant zero from becoming subnormal, which is slow.
    const Floats g = load(gradients + i) + 1e-15f;
    const Floats mean = load(means + i) + 0.1f * (g - load(means + i));
    const Floats square = load(squares + i) + fading * (g * g - load(squares + i));
    mean.store_unaligned(means + i);
    square.store_unaligned(squares + i);
    (load(weights + i) - rate * mean / (xsimd::sqrt(square) + 1e-6f)).store_unaligned(weights + i);
  }
}

}  // namespace
}  // namespace rarefit::simd::RAREFIT_ISA
