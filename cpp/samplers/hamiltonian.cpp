#include "samplers/hamiltonian.hpp"

#include <algorithm>
#include <cmath>

namespace rarefit {
namespace {

// A quarter turn, 1.57, gives an independent draw of a normal law. Some trajectories are far
// shorter, and so are their steps: those move a chain where the others are all refused.
constexpr double kShortest = 1.1, kLongest = 2.1, kShare = 0.05;

double squared(const std::vector<double>& v) { return dot(v.data(), v.data(), v.size()); }

// out += scale M x, where M is stored by columns.
void add_columns(std::vector<double>& out, const std::vector<double>& columns,
                 const std::vector<double>& x, double scale) {
  const std::size_t dim = x.size();
  for (std::size_t j = 0; j < dim; ++j) {
    const double factor = scale * x[j], *column = &columns[j * dim];
    for (std::size_t i = 0; i < dim; ++i) out[i] += factor * column[i];
  }
}

}  // namespace

Hamiltonian::Hamiltonian(Remainder remainder, simd::RowGroups force, Tuning tuning,
                         std::vector<double> y, const Key& key, std::uint64_t index)
    : remainder_(std::move(remainder)),
      all_(remainder_.all),
      heavy_(remainder_.heavy),
      force_(force),
      tuning_(std::move(tuning)),
      now_{y, y, NAN, NAN},
      momentum_(y.size()),
      generator_(Stream(key, index).scalar) {
  for (std::size_t k = 0; k < dim() * dim(); ++k) {
    transposed_.push_back(tuning_.metric[k % dim() * dim() + k / dim()]);
  }
  place(now_);
}

void Hamiltonian::advance(std::size_t count, std::size_t gap, const Token& token, double* out) {
  for (std::size_t k = 0; k < count; ++k) {
    for (std::size_t t = 0; t < gap; ++t) transition(token);
    out = std::copy(now_.z.begin(), now_.z.end(), out);
  }
}

void Hamiltonian::place(Point& point) const {
  point.z = tuning_.centre;
  add_columns(point.z, transposed_, point.y, 1);
  point.heavy = point.all = NAN;
}

void Hamiltonian::follow(double time, double steps, const Token& token) {
  const double step = time / steps, cosine = std::cos(step / 2), sine = std::sin(step / 2);
  std::vector<double>&y = next_.y, &p = momentum_;
  const auto turn = [&] {
    for (std::size_t j = 0; j < dim(); ++j) {
      const double before = y[j];
      y[j] = cosine * before + sine * p[j];
      p[j] = cosine * p[j] - sine * before;
    }
  };
  for (double k = 0; k < steps; ++k) {
    token.check();
    turn();
    place(next_);
    gradient_ = next_.z;
    force_.add_gradient(gradient_.data(), next_.z.data(), 0, token);
    add_columns(p, tuning_.metric, gradient_, -step);
    for (std::size_t j = 0; j < dim(); ++j) p[j] += step * y[j];
    turn();
  }
  place(next_);
}

void Hamiltonian::transition(const Token& token) {
  for (double& p : momentum_) p = ziggurat().draw(generator_);
  const double from = squared(now_.z), kinetic = squared(momentum_);
  const double time = kShortest + (kLongest - kShortest) * uniform(generator_);
  const double shortened = uniform(generator_) < kShare ? std::pow(uniform(generator_), 2) : 1;
  next_ = now_;
  follow(time * shortened * tuning_.length, std::ceil(tuning_.steps * time / kLongest), token);
  ++trajectories;
  const double to = squared(next_.z);
  if (!std::isfinite(to)) return;

  // This choice is the same for the reverse move, so each kind of test keeps detailed balance.
  const bool subsampled = remainder_.subsamples(std::sqrt(std::max(from, to)));
  const auto value = [&](Point& point) {
    double& known = subsampled ? point.heavy : point.all;
    if (std::isnan(known)) known = (subsampled ? heavy_ : all_).value(point.z.data(), token);
    return known;
  };
  const double gain = (from - to + kinetic - squared(momentum_)) / 2 + value(now_) - value(next_);
  if (std::isnan(gain)) return;
  const double chance = std::exp(std::min(gain, 0.0));
  acceptance += chance;
  if (uniform(generator_) >= chance) return;
  if (!subsampled || light_rows_accept(std::sqrt(from), std::sqrt(to), token)) {
    std::swap(now_, next_);
  }
}

// Each light row refuses at the rate by which its term rises, and those refusals are thinned.
bool Hamiltonian::light_rows_accept(double from, double to, const Token& token) {
  const double radius = std::max(from, to);
  const double most = remainder_.bound(radius) * (from * from * from + to * to * to) / 6;
  for (double time = exponential(generator_); time < most; time += exponential(generator_)) {
    token.check();
    const DrawnRow row = drawer_.draw(remainder_, radius, generator_);
    if (most * uniform(generator_) < row.value(next_.z.data()) - row.value(now_.z.data())) {
      return false;
    }
  }
  return true;
}

}  // namespace rarefit
