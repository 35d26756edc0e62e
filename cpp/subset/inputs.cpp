#include "subset/inputs.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "random/rank.hpp"

namespace rarefit::subset {
namespace {

constexpr double kGuideReach = 8, kCellsPerUnit = 32;
constexpr auto kGuideCells = static_cast<std::size_t>(2 * kGuideReach * kCellsPerUnit);

}  // namespace

Spline::Spline(std::vector<double> knots, std::vector<Piece> pieces, bool rounded)
    : knots_(std::move(knots)), pieces_(std::move(pieces)), rounded_(rounded) {
  if (pieces_.empty() || knots_.size() != pieces_.size() + 1 || !(knots_[0] < knots_.back())) {
    throw std::invalid_argument("a spline needs ascending knots, one more than its pieces");
  }
  two_values_ = pieces_.size() == 2 && !rounded;
  for (const Piece& p : pieces_) two_values_ &= p.c1 == 0 && p.c2 == 0 && p.c3 == 0 && p.sign == 0;
  in_logs_ =
      std::any_of(pieces_.begin(), pieces_.end(), [](const Piece& p) { return p.sign != 0; });
  for (std::size_t cell = 0; cell <= kGuideCells; ++cell) {
    const double edge = static_cast<double>(cell) / kCellsPerUnit - kGuideReach;
    guide_.push_back(static_cast<std::uint32_t>(rank_in(&knots_[1], pieces_.size() - 1, edge)));
  }
}

void Spline::operator()(double* values, std::size_t n) const {
  if (two_values_) {
    const double edge = knots_[1], both[] = {pieces_[0].c0, pieces_[1].c0};
    for (std::size_t i = 0; i < n; ++i) values[i] = both[values[i] >= edge];
    return;
  }
  const double* knots = knots_.data();
  const double first = knots_.front(), last = std::nextafter(knots_.back(), first);
  constexpr std::size_t kRun = 96;
  double powers[kRun] = {}, signs[kRun];
  for (std::size_t done = 0; done < n; done += kRun) {
    double* own = values + done;
    const std::size_t run = std::min(kRun, n - done);
    for (std::size_t i = 0; i < run; ++i) {
      const double z = std::min(last, std::max(first, own[i]));
      // Pieces are mostly wider than the guide's cells, so the search is seldom needed.
      std::size_t k = 0;
      if (std::abs(z) < kGuideReach)
        k = guide_[static_cast<int>((z + kGuideReach) * kCellsPerUnit)];
      k += z >= knots[k + 1];
      if (z >= knots[k + 1] || z < knots[k]) k = rank_in(knots + 1, pieces_.size() - 1, z);
      const Piece& piece = pieces_[k];
      const double t = z - knots[k];
      own[i] = piece.c0 + t * (piece.c1 + t * (piece.c2 + t * piece.c3)), signs[i] = piece.sign;
    }
    if (!in_logs_) continue;
    std::copy_n(own, run, powers);
    simd::ops().exp_affine(powers, powers, 1, 1, 0, run);
    for (std::size_t i = 0; i < run; ++i) {
      if (signs[i] == 0) continue;
      // The quick exponential stops short of the ends of a double's range.
      own[i] = signs[i] * (std::abs(own[i]) < 690 ? powers[i] : std::exp(own[i]));
    }
  }
  for (std::size_t i = 0; rounded_ && i < n; ++i) values[i] = std::round(values[i]);
}

Inputs::Inputs(std::vector<Spline> splines, std::vector<Marginal> marginals, Copula copula)
    : splines_(std::move(splines)), marginals_(std::move(marginals)), copula_(std::move(copula)) {
  const auto count = static_cast<std::int64_t>(splines_.size());
  bool valid = copula_.divisor < 0 || copula_.divisor + 1 < count;
  valid &= copula_.starts.empty() ? dim() >= size()
                                  : copula_.starts.size() == size() + 1 &&
                                        copula_.starts.back() == copula_.terms.size();
  for (const Marginal& marginal : marginals_) valid &= marginal.spline < static_cast<double>(count);
  for (const simd::Term& term : copula_.terms) valid &= term.column < dim();
  if (!valid) throw std::invalid_argument("the parts of the inputs do not fit together");
}

void Inputs::to_scores(const double* u, std::size_t lanes, std::size_t stride, double* out) const {
  if (copula_.starts.empty()) {
    std::copy_n(u, size() * stride, out);
  } else {
    std::vector<const double*> rows(dim());
    for (std::size_t j = 0; j < dim(); ++j) rows[j] = u + j * stride;
    std::fill_n(out, size() * stride, 0.0);
    for (std::size_t j = 0; j < size(); ++j) {
      const std::size_t first = copula_.starts[j], count = copula_.starts[j + 1] - first;
      simd::ops().add_terms(out + j * stride, copula_.terms.data() + first, count, rows.data(),
                            lanes);
    }
  }
  if (copula_.divisor < 0) return;
  double* factors = out + size() * stride;
  std::copy_n(u + (dim() - 1) * stride, lanes, factors);
  splines_[copula_.divisor](factors, lanes);
  for (std::size_t i = 0; i < lanes; ++i) factors[i] = 1 / std::max(factors[i], 1 / simd::kHuge);
  for (double* row = out; row < factors; row += stride) {
    for (std::size_t i = 0; i < lanes; ++i) row[i] *= factors[i];
    splines_[copula_.divisor + 1](row, lanes);
  }
}

void Inputs::to_values(const double* u, std::size_t lanes, std::size_t stride, double* out) const {
  to_scores(u, lanes, stride, out);
  for (const Marginal& marginal : marginals_) {
    const double loc = marginal.loc, scale = marginal.scale;
    if (marginal.spline >= 0) splines_[static_cast<std::size_t>(marginal.spline)](out, lanes);
    if (marginal.shape != 0) {
      simd::ops().exp_affine(out, out, marginal.shape, scale, loc, lanes);
    } else if (loc != 0 || scale != 1) {
      for (std::size_t i = 0; i < lanes; ++i) out[i] = loc + scale * out[i];
    }
    out += stride;
  }
}

}  // namespace rarefit::subset
