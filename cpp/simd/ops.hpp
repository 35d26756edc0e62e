// The loops over a block of lanes, built once per instruction set and chosen at run time.
//
// Every set works in groups of kGroup lanes and gives the same bits. Arrays must be readable, and
// outputs writable, up to padded(n).
#pragma once

#include <cstddef>
#include <cstdint>

#include "random/ziggurat.hpp"

namespace rarefit::simd {

constexpr std::size_t kGroup = 8;
constexpr std::size_t kBand = 4;
constexpr std::size_t kFloats = 16;
constexpr int kMaxErlang = 16;   // a product of so many uniform draws cannot underflow
constexpr double kHuge = 1e300;  // a million such numbers have a finite sum
constexpr std::size_t padded(std::size_t n) { return (n + kGroup - 1) / kGroup * kGroup; }

struct alignas(64) GeneratorLanes {
  std::uint64_t a[kGroup], b[kGroup], c[kGroup], counter[kGroup];
};

// A matrix whose entry (i, j) is data[i * row_step + j * column_step].
struct Strided {
  const float* data;
  std::size_t row_step, column_step;
};

// An entry of a sparse row.
struct Term {
  std::size_t column;
  double coefficient;
};

// The constants of a PushLaw; see twist/push.hpp.
struct PushShape {
  std::size_t directions, leap_count;
  const double *leaps, *log_leap_heights;  // the latter are the constants of their densities
  double all_variance, one_variance;       // that the wide parts add to a variance of 1
  double jump_share;          // each direction jumps with this chance, drawn until some do
  double jump_height;         // that, times a jump's density over the plain one at 0
  double per_jump, per_leap;  // the weights of random jumps, and of each leap
};

// Pushes that are being held: a number for each lane, and for the last three a row for each
// direction. `firsts` are the normal scores of the first step, and `sums` those of all so far.
struct Holds {
  double now;
  const double *since, *steps;
  double odds_learned;
  const double *odds_all, *odds_one;
  const double *learned, *sums, *firsts;
  std::size_t stride;
};

// Rows of a logistic regression; see samplers/remainder.hpp. Each group has its lanes' a,
// coordinate by coordinate, and then their eta, s(eta) and counts. `size` is a multiple of kGroup.
constexpr std::size_t kRowExtras = 3, kMostRows = 256;
struct RowGroups {
  const double* data;
  std::size_t size, dim;
};

// Rows as they were given: entry j of row i is x[i * row_step + j * column_step]. `map` turns a
// row, with a 1 before it, into its a and then its eta.
struct GivenRows {
  const double *x, *counts, *events, *map;
  std::size_t size, columns, row_step, column_step, dim;
};

struct Ops {
  const char* name;
  // Uniform on (0, 1), both ends excluded.
  void (*fill_uniform)(GeneratorLanes&, double* out, std::size_t n);
  void (*fill_normal)(GeneratorLanes&, const Ziggurat&, Generator& spare, double* out,
                      std::size_t n);
  // Each the sum of `count` standard exponentials, for a count from 1 to kMaxErlang.
  void (*fill_erlang)(GeneratorLanes&, int count, double* out, std::size_t n);
  // Whether every |x| <= limit; false for NaN.
  bool (*all_within)(const double* x, double limit, std::size_t n);
  // Lists, ascending, the lanes where lo < x < hi fails or due <= now. Returns how many.
  std::size_t (*find_outside)(const double* x, const double* lo, const double* hi,
                              const double* due, double now, std::size_t n, std::uint32_t* found);
  std::size_t (*find_positive)(const double* x, std::size_t n, std::uint32_t* found);
  // Adds 1 to the count of each lane where x >= least and y <= most.
  void (*count_where)(double* counts, const double* x, double least, const double* y, double most,
                      std::size_t n);
  // out = x + a y, and out += a g z.
  void (*add_scaled)(double* out, const double* x, double a, const double* y, std::size_t n);
  void (*add_product)(double* out, double a, const double* g, const double* z, std::size_t n);
  // out += the sum of each term's coefficient times the row of its column, from the first on.
  void (*add_terms)(double* out, const Term* terms, std::size_t count, const double* const* rows,
                    std::size_t n);
  // out = b exp(a x) + c, but at most kHuge; and out = c log(a x + b), the log of 0 or less being
  // -infinity. Here and below `out` may be the input.
  void (*exp_affine)(double* out, const double* x, double a, double b, double c, std::size_t n);
  void (*log_affine)(double* out, const double* x, double a, double b, double c, std::size_t n);
  // The z with P(Z > z) = exp(-hazard), for a standard normal Z and hazards from 0 to 700.
  void (*normal_scores)(double* out, const double* hazards, std::size_t n);
  // Turns standard normal z into mean + means + scale z, and adds the log-likelihood ratio of that
  // change to the weights. `means` may be null.
  void (*shift_normal)(double* z, double* log_weights, const double* means, double mean,
                       double scale, double log_scale, std::size_t n);
  // The table's entry for the cell (x - first) per_cell, or for the nearest that there is.
  void (*look_up_cells)(double* out, const double* x, const double* table, double first,
                        double per_cell, std::size_t cells, std::size_t n);
  // kBand rows of a matrix, stored by columns, times one or two groups of lanes. The panel holds
  // two groups for each column. Each sum runs from the first column to the last.
  void (*multiply_band)(double* const* out, const double* band, const double* panel,
                        std::size_t columns, std::size_t groups);
  // As PushLaw::log_density. `lanes` must be valid up to padded(count), and `scratch` hold a group
  // for each direction and each leap.
  void (*push_density)(double* out, const PushShape&, const Holds&, const std::uint32_t* lanes,
                       std::size_t count, double* scratch);
  // These three take a row of rates for each of the jumps. A total is NaN if a rate is negative.
  void (*total_rates)(double* totals, const double* rates, std::size_t jumps, std::size_t stride,
                      std::size_t n);
  // Each times its factor; but if it is not 0, at least `even` times the largest of the plain
  // total, the twisted total and `least`.
  void (*twist_rates)(double* out, const double* rates, const double* factors, const double* even,
                      const double* least, std::size_t jumps, std::size_t stride, std::size_t n);
  // Picks a jump by each uniform draw, and divides each wait by its total.
  void (*pick_jumps)(double* picks, double* waits, const double* draws, const double* rates,
                     const double* totals, std::size_t jumps, std::size_t stride, std::size_t n);
  // Over at most kMostRows rows, these two add to sums of kGroup lanes each. The first has one sum:
  // the remainder at z. The second has one for each coordinate of its gradient; and unless
  // `half_width` is 0, three more, in the order of RowSums::Curvature.
  void (*add_row_values)(double* sums, RowGroups rows, const double* z);
  void (*add_row_slopes)(double* sums, RowGroups rows, const double* z, double half_width);
  // These two also take at most kMostRows, and a scratch with that many for each of columns + dim
  // + 3. The first adds to sums of kGroup lanes: the log-likelihood, its gradient in z, and the
  // lower triangle of minus its Hessian. The second writes RowGroups, and each row's |a|.
  void (*add_likelihood)(double* sums, GivenRows rows, double* scratch);
  void (*expand_rows)(double* groups, double* lengths, GivenRows rows, double* scratch);

  // The rest take floats, in multiples of kFloats.
  // At least the first `wanted` columns of out = a b. Rows are taken in bands of kBand.
  void (*multiply_floats)(float* out, Strided a, const float* b, std::size_t rows,
                          std::size_t inner, std::size_t columns, std::size_t wanted);
  // A smooth max(x, 0) in place: Barron's squareplus. Its derivative, unless `slopes` is null.
  void (*rectify)(float* values, float* slopes, std::size_t n);
  void (*scale_floats)(float* values, const float* factors, std::size_t n);
  // Each row becomes row x factors + shifts.
  void (*affine_floats)(float* values, const float* factors, const float* shifts, std::size_t rows,
                        std::size_t columns);
  // Each row becomes exp(row - its top). Also gives each top, and each new row's sum.
  void (*exponentiate)(float* values, float* tops, float* sums, std::size_t rows,
                       std::size_t columns);
  // A step of Kingma and Ba's Adam. The mean square of the gradients fades at the given rate.
  void (*adam)(float* weights, float* means, float* squares, const float* gradients, float rate,
               float fading, std::size_t n);
  // Of n listed points, which may be read kFloats past their end. It writes four rows, `step`
  // apart: each coordinate's least and greatest, and the sum and the sum of squares of its gaps
  // from the first point's.
  void (*measure_points)(float* out, std::size_t step, const float* points, std::size_t dim,
                         const std::uint32_t* listed, std::size_t n);
};

// The widest set that the processor has, or the one named by the variable RAREFIT_ISA.
const Ops& ops();

// Set number `i` of those that this processor can run, narrowest first; null past the last.
const Ops* available(std::size_t i);

}  // namespace rarefit::simd
