// The loops over the rows of a logistic regression. Only ops.cpp includes this; see ops.hpp.
#pragma once

#include "simd/elementary.hpp"
#include "simd/ops.hpp"

namespace rarefit::simd::RAREFIT_ISA {
namespace {

// Some lanes of one group of rows.
struct RowLanes {
  const double* data;
  std::size_t dim;

  RowLanes(RowGroups rows, std::size_t first)
      : data(rows.data + first / kGroup * (rows.dim + kRowExtras) * kGroup + first % kGroup),
        dim(rows.dim) {}
  Reals operator[](std::size_t j) const { return Reals::load_unaligned(data + j * kGroup); }
  Reals eta() const { return (*this)[dim]; }
  Reals chance() const { return (*this)[dim + 1]; }
  Reals count() const { return (*this)[dim + 2]; }
  Reals dot(const double* z) const {
    Reals sum(0.0);
    for (std::size_t j = 0; j < dim; ++j) sum += (*this)[j] * z[j];
    return sum;
  }
};

inline void add_to(double* sum, Reals term) {
  (Reals::load_unaligned(sum) + term).store_unaligned(sum);
}

// Short loops over a tile let the processor overlap the long chains of several groups.
struct RowTile {
  double u[kMostRows], odds[kMostRows];  // the odds of the less likely outcome, at eta + u

  RowTile(RowGroups rows, const double* z) {
    for (std::size_t i = 0; i < rows.size; i += Reals::size) {
      const RowLanes lanes(rows, i);
      const Reals own = lanes.dot(z);
      own.store_unaligned(u + i);
      (-xsimd::abs(lanes.eta() + own)).store_unaligned(odds + i);
    }
    for (std::size_t i = 0; i < rows.size; i += Reals::size) {
      exponential(Reals::load_unaligned(odds + i)).store_unaligned(odds + i);
    }
  }
};

void add_row_values(double* sums, RowGroups rows, const double* z) {
  const RowTile tile(rows, z);
  for (std::size_t i = 0; i < rows.size; i += Reals::size) {
    const RowLanes lanes(rows, i);
    const Reals u = Reals::load_unaligned(tile.u + i), chance = lanes.chance();
    const Reals softplus = xsimd::max(lanes.eta() + u, Reals(0.0)) +
                           logarithm(Reals::load_unaligned(tile.odds + i) + 1.0);
    add_to(sums + i % kGroup,
           lanes.count() * (softplus - chance * u * (1.0 + 0.5 * (1.0 - chance) * u)));
  }
}

void add_row_slopes(double* sums, RowGroups rows, const double* z, double half_width) {
  const RowTile tile(rows, z);
  for (std::size_t i = 0; i < rows.size; i += Reals::size) {
    const RowLanes lanes(rows, i);
    const Reals u = Reals::load_unaligned(tile.u + i), odds = Reals::load_unaligned(tile.odds + i);
    const Reals eta = lanes.eta() + u, likelier = 1.0 / (1.0 + odds), count = lanes.count();
    const Reals slope = lanes.chance() * (1.0 - lanes.chance());
    const Reals chance = xsimd::select(Reals(0.0) < eta, likelier, odds * likelier);
    const Reals residual = count * (chance - lanes.chance() - slope * u);
    double* sum = sums + i % kGroup;
    for (std::size_t j = 0; j < rows.dim; ++j, sum += kGroup) add_to(sum, residual * lanes[j]);
    if (half_width == 0) continue;

    Reals squared(0.0), absolute(0.0);
    for (std::size_t j = 0; j < rows.dim; ++j) {
      squared += lanes[j] * lanes[j], absolute += xsimd::abs(lanes[j]);
    }
    // The most that the sigmoid's slope is in the box, and the most that its mean is along a ray.
    const Reals span = absolute * half_width, grown = exponential(span - xsimd::abs(eta));
    const Reals nearest = xsimd::min(grown, Reals(1.0));
    const Reals most = nearest / ((1.0 + nearest) * (1.0 + nearest));
    const Reals mean = xsimd::min(most, grown / (1.0 + 0.5 * span));
    add_to(sum, count * (odds * likelier * likelier - slope) * squared);
    add_to(sum + kGroup, count * (most - slope) * squared);
    add_to(sum + 2 * kGroup,
           count * xsimd::max(mean - slope, Reals(0.0)) * span * xsimd::sqrt(squared));
  }
}

// The next loops take columns of kMostRows, in blocks of four groups for the sake of four sums that
// do not wait for each other.
constexpr std::size_t kRowBlock = 4 * kGroup;

inline void gather_column(double* out, const double* from, std::size_t step, std::size_t size) {
  std::size_t i = 0;
  for (; step == 1 && i + Reals::size <= size; i += Reals::size) {
    Reals::load_unaligned(from + i).store_unaligned(out + i);
  }
  for (; i < size; ++i) out[i] = from[i * step];
  for (; i % kRowBlock; ++i) out[i] = 0;
}

// out = factors[0] + the sum of the other factors times the columns.
inline void map_columns(double* out, const double* factors, const double* columns,
                        std::size_t count, std::size_t size) {
  for (std::size_t i = 0; i < size; i += 4 * Reals::size) {
    Reals sums[4] = {factors[0], factors[0], factors[0], factors[0]};
    for (std::size_t j = 0; j < count; ++j) {
      for (std::size_t k = 0; k < 4; ++k) {
        sums[k] +=
            Reals::load_unaligned(columns + j * kMostRows + i + k * Reals::size) * factors[j + 1];
      }
    }
    for (std::size_t k = 0; k < 4; ++k) sums[k].store_unaligned(out + i + k * Reals::size);
  }
}

inline void add_products(double* lanes, const double* left, const double* right, std::size_t size) {
  for (std::size_t lane = 0; lane < kGroup; lane += Reals::size) {
    Reals sums[4] = {0.0, 0.0, 0.0, 0.0};
    for (std::size_t i = lane; i < size; i += kRowBlock) {
      for (std::size_t k = 0; k < 4; ++k) {
        const std::size_t at = i + k * kGroup;
        sums[k] += Reals::load_unaligned(left + at) * Reals::load_unaligned(right + at);
      }
    }
    add_to(lanes + lane, (sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
}

// Some rows by columns: a, eta, the counts and the events.
struct MappedRows {
  std::size_t size;
  double *a, *eta, *counts, *events;

  MappedRows(GivenRows rows, double* scratch)
      : size((rows.size + kRowBlock - 1) / kRowBlock * kRowBlock),
        a(scratch + rows.columns * kMostRows),
        eta(a + rows.dim * kMostRows),
        counts(eta + kMostRows),
        events(counts + kMostRows) {
    for (std::size_t j = 0; j < rows.columns; ++j) {
      gather_column(scratch + j * kMostRows, rows.x + j * rows.column_step, rows.row_step,
                    rows.size);
    }
    gather_column(counts, rows.counts, 1, rows.size);
    gather_column(events, rows.events, 1, rows.size);
    for (std::size_t k = 0; k <= rows.dim; ++k) {
      map_columns(a + k * kMostRows, rows.map + k * (rows.columns + 1), scratch, rows.columns,
                  size);
    }
  }
};

void add_likelihood(double* sums, GivenRows rows, double* scratch) {
  const MappedRows mapped(rows, scratch);
  alignas(64) double residuals[kMostRows], slopes[kMostRows], weighted[kMostRows];
  for (std::size_t i = 0; i < mapped.size; i += Reals::size) {
    exponential(-xsimd::abs(Reals::load_unaligned(mapped.eta + i))).store_unaligned(weighted + i);
  }
  for (std::size_t i = 0; i < mapped.size; i += Reals::size) {
    // In terms of each row's less likely outcome, which keeps the digits in both tails.
    const Reals eta = Reals::load_unaligned(mapped.eta + i);
    const Reals odds = Reals::load_unaligned(weighted + i), likelier = 1.0 / (1.0 + odds);
    const Reals count = Reals::load_unaligned(mapped.counts + i);
    const Reals events = Reals::load_unaligned(mapped.events + i);
    const Reals surprises = xsimd::select(Reals(0.0) < eta, count - events, events);
    const Reals expected = count * odds * likelier, excess = surprises - expected;
    const Reals log1p = xsimd::select(odds < Reals(1e-8), odds, logarithm(1.0 + odds));
    add_to(sums + i % kGroup, -surprises * xsimd::abs(eta) - count * log1p);
    xsimd::select(Reals(0.0) < eta, -excess, excess).store_unaligned(residuals + i);
    (expected * likelier).store_unaligned(slopes + i);
  }
  double* hessian = sums + (1 + rows.dim) * kGroup;
  for (std::size_t j = 0; j < rows.dim; ++j) {
    const double* a = mapped.a + j * kMostRows;
    add_products(sums + (1 + j) * kGroup, a, residuals, mapped.size);
    for (std::size_t i = 0; i < mapped.size; i += Reals::size) {
      (Reals::load_unaligned(a + i) * Reals::load_unaligned(slopes + i))
          .store_unaligned(weighted + i);
    }
    for (std::size_t k = 0; k <= j; ++k, hessian += kGroup) {
      add_products(hessian, mapped.a + k * kMostRows, weighted, mapped.size);
    }
  }
}

void expand_rows(double* groups, double* lengths, GivenRows rows, double* scratch) {
  const MappedRows mapped(rows, scratch);
  for (std::size_t i = 0; i < padded(rows.size); i += Reals::size) {
    const Reals eta = Reals::load_unaligned(mapped.eta + i), odds = exponential(-xsimd::abs(eta));
    double* out = groups + i / kGroup * (rows.dim + kRowExtras) * kGroup + i % kGroup;
    Reals squared(0.0);
    for (std::size_t k = 0; k < rows.dim; ++k, out += kGroup) {
      const Reals a = Reals::load_unaligned(mapped.a + k * kMostRows + i);
      xsimd::select(Reals(0.0) < eta, -a, a).store_unaligned(out);
      squared += a * a;
    }
    (-xsimd::abs(eta)).store_unaligned(out);
    (odds / (1.0 + odds)).store_unaligned(out + kGroup);
    Reals::load_unaligned(mapped.counts + i).store_unaligned(out + 2 * kGroup);
    xsimd::sqrt(squared).store_unaligned(lengths + i);
  }
}

}  // namespace
}  // namespace rarefit::simd::RAREFIT_ISA
