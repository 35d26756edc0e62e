#include "sums/region.hpp"

#include <numeric>

#include "simd/log_sum.hpp"

namespace rarefit {

RegionKernel::RegionKernel(Step step, Mixture mixture, Applied of, Applied outer, double above,
                           double below, std::size_t paths)
    : step_(std::move(step)),
      mixture_(std::move(mixture)),
      proposals_(mixture_.log_shares.data(), mixture_.log_shares.size()),
      of_(std::move(of)),
      outer_(std::move(outer)),
      above_(above),
      below_(below),
      paths_(paths),
      size_(of_.rows()) {}

void RegionKernel::draw_step(std::size_t proposal, Generator& generator, double* features,
                             double* base, double* x) const {
  double* drawn = step_.mixing.empty() ? x : base;
  for (const Factor& factor : step_.factors) {
    std::size_t outcome = factor.tilts[proposal](generator);
    for (std::size_t j = 0; j < size_; ++j) features[j] += factor.features[outcome * size_ + j];
    for (std::size_t i = factor.coordinates.size(); i-- > 0;) {
      const Coordinate& coordinate = step_.coordinates[factor.coordinates[i]];
      std::size_t index = outcome;
      if (!coordinate.groups.empty()) {
        index = coordinate.groups[outcome % coordinate.groups.size()](generator);
        outcome /= coordinate.groups.size();
      }
      const CellLaw::Cell& cell = coordinate.cells[index];
      drawn[factor.coordinates[i]] = cell.mean + (uniform(generator) - 0.5) * cell.width;
    }
  }
  const std::size_t rank = step_.coordinates.size();
  for (std::size_t j = 0; !step_.mixing.empty() && j < dim(); ++j) {
    x[j] = std::inner_product(base, base + rank, &step_.mixing[j * rank], step_.shift[j]);
  }
}

double RegionKernel::draw_paths(Stream& stream, const Token& token, std::size_t count,
                                double* log_weights, std::vector<double>* kept) const {
  Generator& generator = stream.scalar;
  std::vector<double> sums(count * size_), features(count * size_), base(step_.coordinates.size());

  // Steps queue up, whichever paths they belong to, so that `of` is called on full blocks.
  const std::size_t capacity = 4 * of_.width();
  std::vector<double> queue(capacity * dim()), values(capacity * size_);
  std::vector<std::size_t> owners;
  double steps = 0;
  const auto flush = [&] {
    of_(queue.data(), owners.size(), token, values.data());
    for (std::size_t i = 0; i < owners.size(); ++i) {
      for (std::size_t j = 0; j < size_; ++j) sums[owners[i] * size_ + j] += values[i * size_ + j];
    }
    if (kept) kept->insert(kept->end(), queue.data(), queue.data() + owners.size() * dim());
    steps += static_cast<double>(owners.size());
    owners.clear();
  };
  for (std::size_t path = 0; path < count; ++path) {
    const std::size_t proposal = proposals_(generator);
    for (std::uint32_t left = mixture_.counts[proposal](generator); left > 0; --left) {
      draw_step(proposal, generator, &features[path * size_], base.data(),
                &queue[owners.size() * dim()]);
      owners.push_back(path);
      if (owners.size() == capacity) flush();
    }
  }
  flush();

  outer_(sums.data(), count, token, log_weights);
  for (std::size_t path = 0; path < count; ++path) {
    const bool inside = log_weights[path] > above_ || log_weights[path] < below_;
    const double* own = &features[path * size_];
    LogSum mixture;
    for (std::size_t k = 0; inside && k < mixture_.log_shares.size(); ++k) {
      mixture.add(std::inner_product(own, own + size_, &mixture_.thetas[k * size_],
                                     mixture_.log_shares[k] - mixture_.log_norms[k]));
    }
    log_weights[path] = inside ? -mixture.log() : -kInf;
  }
  return steps;
}

void RegionKernel::run_bundle(Stream& stream, const Token& token, double* logs,
                              double* counts) const {
  std::vector<double> log_weights(paths_);
  counts[0] = draw_paths(stream, token, paths_, log_weights.data(), nullptr);
  counts[1] = 0;
  LogSum weights;
  for (const double log_weight : log_weights) {
    weights.add(log_weight);
    counts[1] += log_weight > -kInf;
  }
  logs[0] = weights.log() - std::log(static_cast<double>(paths_));
}

}  // namespace rarefit
