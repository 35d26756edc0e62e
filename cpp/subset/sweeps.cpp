#include "subset/sweeps.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace rarefit::subset {
namespace {

constexpr std::size_t kLargeMoves = 8;  // of each kind, in a sweep

class Sweeper {
 public:
  Sweeper(Evaluator& evaluate, Stream& stream)
      : u(evaluate.block()),
        evaluate_(evaluate),
        stream_(stream),
        normals_(1, evaluate.stride),
        picked_(evaluate.width),
        other_(evaluate.width),
        order_(evaluate.dim) {}

  Rows u;
  std::size_t lanes = 0;

  double& at(std::size_t j, std::size_t lane) { return u[j * evaluate_.stride + lane]; }
  std::size_t below(std::size_t count) {
    return static_cast<std::size_t>(uniform(stream_.scalar) * static_cast<double>(count));
  }

  void redraw(std::size_t j) {
    stream_.fill_normal(normals_.data(), lanes);
    for (std::size_t i = 0; i < lanes; ++i) std::swap(at(j, i), normals_[i]);
    const double* margins = evaluate_(u, lanes);
    for (std::size_t i = 0; i < lanes; ++i) {
      if (!(margins[i] > 0)) at(j, i) = normals_[i];
    }
  }

  // A Crank-Nicolson move. The score must keep its rank, so that the move back is as likely.
  void nudge(std::size_t rank) {
    const double step = std::exp(-3 * uniform(stream_.scalar)), kept = std::sqrt(1 - step * step);
    stream_.fill_normal(normals_.data(), lanes);
    for (std::size_t i = 0; i < lanes; ++i) {
      double& score = at(picked_[i] = of_rank(rank, i), i);
      normals_[i] = std::exchange(score, kept * score + step * normals_[i]);
    }
    const double* margins = evaluate_(u, lanes);
    for (std::size_t i = 0; i < lanes; ++i) {
      if (!(margins[i] > 0) || of_rank(rank, i) != picked_[i]) at(picked_[i], i) = normals_[i];
    }
  }

  void swap(std::size_t rank, std::size_t noise_dim) {
    const auto exchange = [&](std::size_t i) {
      for (std::size_t c = 0; c < noise_dim; ++c) {
        std::swap(at(picked_[i] * noise_dim + c, i), at(other_[i] * noise_dim + c, i));
      }
    };
    for (std::size_t i = 0; i < lanes; ++i) {
      picked_[i] = of_rank(rank, i) / noise_dim;
      other_[i] = below(evaluate_.dim / noise_dim);
      exchange(i);
    }
    const double* margins = evaluate_(u, lanes);
    for (std::size_t i = 0; i < lanes; ++i) {
      if (!(margins[i] > 0)) exchange(i);
    }
  }

 private:
  // The score of this rank in size, from 0 for the largest.
  std::size_t of_rank(std::size_t rank, std::size_t lane) {
    std::iota(order_.begin(), order_.end(), 0);
    std::partial_sort(order_.begin(), order_.begin() + rank + 1, order_.end(),
                      [&](std::size_t a, std::size_t b) {
                        return std::abs(at(a, lane)) > std::abs(at(b, lane));
                      });
    return order_[rank];
  }

  Evaluator& evaluate_;
  Stream& stream_;
  Rows normals_;
  std::vector<std::size_t> picked_, other_, order_;
};

}  // namespace

void sweep_scores(Evaluator& evaluate, Stream& stream, std::vector<double>& points,
                  std::size_t noise_dim, bool random_scan) {
  const std::size_t dim = evaluate.dim, size = points.size() / dim;
  Sweeper chains(evaluate, stream);
  for (std::size_t first = 0; first < size; first += evaluate.width) {
    chains.lanes = std::min(evaluate.width, size - first);
    double* point = &points[first * dim];
    for (std::size_t i = 0; i < chains.lanes; ++i) evaluate.load(chains.u, i, point + i * dim);
    for (std::size_t j = 0; j < dim; ++j) chains.redraw(random_scan ? chains.below(dim) : j);
    for (std::size_t move = 0; move < kLargeMoves; ++move) {
      const std::size_t rank = move % 2 ? chains.below(std::min<std::size_t>(dim, 4)) : 0;
      chains.nudge(rank);
      chains.swap(rank, noise_dim);
    }
    for (std::size_t i = 0; i < chains.lanes; ++i) {
      for (std::size_t j = 0; j < dim; ++j) *point++ = chains.at(j, i);
    }
  }
}

}  // namespace rarefit::subset
