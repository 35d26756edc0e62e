// The loops in single precision, of a small neural network and its cells, for ops.cpp.
#pragma once

#include <initializer_list>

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

// Of a number from -80 to 0, to about 1e-7.
inline Floats falling_exponential(Floats x) {
  const Floats octaves = x * 1.44269504f, shifted = octaves + 0x1.8p23f;
  const Floats r = (octaves - (shifted - 0x1.8p23f)) * 0.693147181f;
  Floats series(1.0f / 720);
  for (const float term : {1.0f / 120, 1.0f / 24, 1.0f / 6, 0.5f, 1.0f, 1.0f}) {
    series = series * r + term;
  }
  const auto power = (xsimd::bitwise_cast<std::uint32_t>(shifted) + 127u) << 23;
  return series * xsimd::bitwise_cast<float>(power);
}

// In three passes, so that no row's series waits for its maximum.
inline void exponentiate(float* values, float* tops, float* sums, std::size_t rows,
                         std::size_t columns) {
  for (std::size_t i = 0; i < rows; ++i) {
    float* row = values + i * columns;
    Floats most = load(row);
    for (std::size_t j = Floats::size; j < columns; j += Floats::size) {
      most = xsimd::max(most, load(row + j));
    }
    tops[i] = xsimd::reduce_max(most);
    for (std::size_t j = 0; j < columns; j += Floats::size) {
      xsimd::max(load(row + j) - tops[i], Floats(-40.0f)).store_unaligned(row + j);
    }
  }
  RAREFIT_UNROLL(2)
  for (std::size_t at = 0; at < rows * columns; at += Floats::size) {
    falling_exponential(load(values + at)).store_unaligned(values + at);
  }
  for (std::size_t i = 0; i < rows; ++i, values += columns) {
    float parts[kFloats];  // so that every set adds in one order
    for (std::size_t j = 0; j < kFloats; j += Floats::size) {
      Floats part = load(values + j);
      for (std::size_t k = j + kFloats; k < columns; k += kFloats) part += load(values + k);
      part.store_unaligned(parts + j);
    }
    for (std::size_t j = 0; j < 4; ++j)
      parts[j] = (parts[j] + parts[j + 4]) + (parts[j + 8] + parts[j + 12]);
    sums[i] = (parts[0] + parts[1]) + (parts[2] + parts[3]);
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

inline void measure_points(float* out, std::size_t step, const float* points, std::size_t dim,
                           const std::uint32_t* listed, std::size_t n) {
  for (std::size_t axis = 0; axis < dim; axis += Floats::size) {
    const Floats first = load(points + listed[0] * dim + axis);
    Floats low = first, high = first, sum(0.0f), squares(0.0f);
    for (std::size_t i = 0; i < n; ++i) {
      const Floats x = load(points + listed[i] * dim + axis), gap = x - first;
      low = xsimd::min(low, x), high = xsimd::max(high, x), sum += gap, squares += gap * gap;
    }
    low.store_unaligned(out + axis), high.store_unaligned(out + step + axis);
    sum.store_unaligned(out + 2 * step + axis), squares.store_unaligned(out + 3 * step + axis);
  }
}

}  // namespace
}  // namespace rarefit::simd::RAREFIT_ISA
