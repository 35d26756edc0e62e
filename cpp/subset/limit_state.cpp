#include "subset/limit_state.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace rarefit::subset {

Evaluator::Evaluator(const LimitState& limit, const Token& token)
    : dim(limit.inputs->dim()),
      width(limit.width),
      stride(limit.stride),
      limit_(limit),
      token_(token),
      x_(limit.inputs->size() + 1, stride),
      margins_(limit.weights.size() + 1, stride),
      scratch_(limit.function ? limit.function->scratch_rows() : 0, stride) {}

const double* Evaluator::operator()(const Rows& u, std::size_t lanes) {
  token_.check();
  count += lanes;
  limit_.inputs->to_values(u.data(), lanes, stride, x_.data());
  const double* values = x_.data();
  if (limit_.function) {
    const Block block{lanes,   stride,          limit_.inputs->size(), 0,      x_.data(), nullptr,
                      nullptr, margins_.data(), scratch_.data(),       &token_};
    try {
      if (!limit_.function->run(block)) (*limit_.function)(block);
    } catch (const std::exception&) {
      isolate_faults(block);
    }
    if (!limit_.weights.empty()) return greatest(lanes);
    values = margins_.data();
  }
  for (std::size_t i = 0; i < lanes; ++i) {
    const double margin = limit_.sign * values[i] - limit_.level;
    margins_[i] =
        std::isnan(values[i]) ? kUndefined : std::min(simd::kHuge, std::max(-simd::kHuge, margin));
  }
  return margins_.data();
}

const double* Evaluator::greatest(std::size_t lanes) {
  double* top = &margins_[limit_.weights.size() * stride];
  std::fill_n(top, lanes, -simd::kHuge);
  for (std::size_t k = 0; k < limit_.weights.size(); ++k) {
    const double weight = limit_.weights[k], *member = &margins_[k * stride];
    if (weight == 0) continue;
    for (std::size_t i = 0; i < lanes; ++i) top[i] = std::max(top[i], weight * member[i]);
  }
  for (std::size_t i = 0; i < lanes; ++i) top[i] = std::min(top[i], simd::kHuge);
  return top;
}

// Gives NaN to the lanes that fail by themselves. If none does, the fault is not that of a point.
void Evaluator::isolate_faults(const Block& block) {
  Rows x(block.dim, stride), out(limit_.function->rows(), stride);
  Block one = block;
  one.lanes = 1, one.x = x.data(), one.out = out.data();
  bool found = false;
  for (std::size_t i = 0; i < block.lanes; ++i) {
    token_.check();
    for (std::size_t j = 0; j < block.dim; ++j) x[j * stride] = block.x[j * stride + i];
    block.out[i] = limit_.function->attempt(one) ? out[0] : std::nan("");
    found |= std::isnan(block.out[i]);
  }
  if (!found) throw;
}

std::vector<double> Evaluator::operator()(const std::vector<double>& points) {
  std::vector<double> margins(points.size() / dim);
  Rows u = block();
  for (std::size_t first = 0; first < margins.size(); first += width) {
    const std::size_t lanes = std::min(width, margins.size() - first);
    for (std::size_t i = 0; i < lanes; ++i) load(u, i, &points[(first + i) * dim]);
    std::copy_n((*this)(u, lanes), lanes, &margins[first]);
  }
  return margins;
}

void Evaluator::load(Rows& u, std::size_t lane, const double* point) const {
  for (std::size_t j = 0; j < dim; ++j) u[j * stride + lane] = point[j];
}

void Evaluator::keep(Sample& sample, const Rows& u, std::size_t lane, double margin,
                     double log_weight) const {
  const std::size_t end = sample.points.size();
  sample.points.resize(end + dim);
  for (std::size_t j = 0; j < dim; ++j) sample.points[end + j] = u.data()[j * stride + lane];
  sample.margins.push_back(margin);
  sample.log_weights.push_back(log_weight);
}

std::vector<double> edited_margins(Evaluator& evaluate, const std::vector<double>& bases,
                                   const std::vector<std::uint64_t>& which,
                                   const std::vector<std::uint64_t>& coordinates,
                                   const std::vector<double>& values) {
  const std::size_t dim = evaluate.dim, none = bases.size();
  std::vector<double> margins(which.size());
  std::vector<std::size_t> loaded(evaluate.width, none);
  Rows u = evaluate.block();
  for (std::size_t first = 0; first < which.size(); first += evaluate.width) {
    const std::size_t lanes = std::min(evaluate.width, which.size() - first);
    for (std::size_t i = 0, at = first; i < lanes; ++i, ++at) {
      if (which[at] >= bases.size() / dim || coordinates.at(at) >= dim) {
        throw std::invalid_argument("an edit is out of range");
      }
      if (loaded[i] != which[at]) evaluate.load(u, i, &bases[which[at] * dim]);
      loaded[i] = which[at];
      u[coordinates[at] * evaluate.stride + i] = values.at(at);
    }
    std::copy_n(evaluate(u, lanes), lanes, &margins[first]);
    for (std::size_t i = 0, at = first; i < lanes; ++i, ++at) {
      u[coordinates[at] * evaluate.stride + i] = bases[which[at] * dim + coordinates[at]];
    }
  }
  return margins;
}

}  // namespace rarefit::subset
