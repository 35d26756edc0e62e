#include "subset/ladder.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace rarefit::subset {
namespace {

// A block of Markov chains, one in each lane.
class Walk {
 public:
  Walk(Evaluator& evaluate, Stream& stream)
      : u(evaluate.block()),
        margins(evaluate.width),
        evaluate_(evaluate),
        stream_(stream),
        trial_(evaluate.block()),
        taken_(evaluate.width) {}

  Rows u;
  std::vector<double> margins;
  std::size_t lanes = 0, accepted = 0;

  void start(std::size_t lane, const Sample& sample, std::size_t from) {
    evaluate_.load(u, lane, &sample.points[from * evaluate_.dim]);
    margins[lane] = sample.margins[from];
  }

  void draw(double spread) {
    for (std::size_t j = 0; j < evaluate_.dim; ++j) {
      double* row = &u[j * evaluate_.stride];
      stream_.fill_normal(row, lanes);
      for (std::size_t i = 0; i < lanes; ++i) row[i] *= spread;
    }
    std::copy_n(evaluate_(u, lanes), lanes, margins.data());
  }

  // The proposal keeps the normal law, so it is accepted whenever it stays above the level.
  void move(const Rung& rung) {
    const double kept = std::sqrt(1 - rung.step * rung.step), fresh = rung.step * rung.spread;
    const std::size_t stride = evaluate_.stride, end = evaluate_.dim * stride;
    for (std::size_t at = 0; at < end; at += stride) {
      double* trial = &trial_[at];
      const double* now = &u[at];
      stream_.fill_normal(trial, lanes);
      for (std::size_t i = 0; i < lanes; ++i) trial[i] = kept * now[i] + fresh * trial[i];
    }
    const double* found = evaluate_(trial_, lanes);
    std::size_t count = 0;
    for (std::size_t i = 0; i < lanes; ++i) {
      const bool inside = found[i] > rung.level;
      margins[i] = inside ? found[i] : margins[i];
      taken_[count] = i;
      count += inside;
    }
    for (std::size_t at = 0; at < end; at += stride) {
      for (std::size_t k = 0; k < count; ++k) u[at + taken_[k]] = trial_[at + taken_[k]];
    }
    accepted += count;
  }

  // Carries each point, of this weight, on to the next rung.
  void pass(const Rung& from, const Rung& to, double log_weight, Sample& out) {
    if (from.spread != to.spread) return narrow(from.spread, to.spread, log_weight, out);
    for (std::size_t i = 0; i < lanes; ++i) {
      if (margins[i] > to.level) evaluate_.keep(out, u, i, margins[i], log_weight);
    }
  }

 private:
  // Scaling a point takes the wide law to the narrow one exactly, in any dimension. It reaches the
  // failing points that still fail when scaled back up. The rest, which lie at the far side of a
  // bounded part, come from the points that stay where they are, by the ratio of the densities.
  void narrow(double wide, double next, double log_weight, Sample& out) {
    const double* found = scaled(next / wide);
    for (std::size_t i = 0; i < lanes; ++i) {
      if (found[i] > 0) evaluate_.keep(out, trial_, i, found[i], log_weight);
    }
    found = scaled(wide / next);
    const double curve = (1 / (next * next) - 1 / (wide * wide)) / 2;
    for (std::size_t i = 0; i < lanes; ++i) {
      if (found[i] > 0) continue;
      double log_ratio = static_cast<double>(evaluate_.dim) * std::log(wide / next);
      for (std::size_t j = 0; j < evaluate_.dim; ++j) {
        const double score = u[j * evaluate_.stride + i];
        log_ratio -= curve * score * score;
      }
      evaluate_.keep(out, u, i, margins[i], log_weight + log_ratio);
    }
  }

  const double* scaled(double factor) {
    const std::size_t end = evaluate_.dim * evaluate_.stride;
    for (std::size_t at = 0; at < end; ++at) trial_[at] = factor * u[at];
    return evaluate_(trial_, lanes);
  }

  Evaluator& evaluate_;
  Stream& stream_;
  Rows trial_;
  std::vector<std::size_t> taken_;
};

// Systematic resampling. Also gives the log of the total weight.
std::pair<std::vector<std::size_t>, double> parents_of(const Sample& sample, std::size_t count,
                                                       Generator& generator) {
  const double top = *std::max_element(sample.log_weights.begin(), sample.log_weights.end());
  std::vector<double> passed;
  double total = 0;
  for (const double log : sample.log_weights) passed.push_back(total += std::exp(log - top));
  std::vector<std::size_t> parents(count);
  const double offset = uniform(generator);
  for (std::size_t i = 0, k = 0; i < count; ++i) {
    const double spot = (static_cast<double>(i) + offset) / static_cast<double>(count) * total;
    while (k + 1 < passed.size() && passed[k] <= spot) ++k;
    parents[i] = k;
  }
  return {parents, top + std::log(total)};
}

}  // namespace

std::pair<Sample, double> walk(Evaluator& evaluate, Stream& stream, const Sample& starts,
                               const Rung& rung, std::size_t length, std::size_t gap) {
  Walk chains(evaluate, stream);
  Sample seen;
  for (std::size_t first = 0; first < starts.size(); first += evaluate.width) {
    chains.lanes = std::min(evaluate.width, starts.size() - first);
    for (std::size_t i = 0; i < chains.lanes; ++i) chains.start(i, starts, first + i);
    for (std::size_t t = 0; t < length; ++t) {
      for (std::size_t m = 0; m < gap; ++m) chains.move(rung);
      for (std::size_t i = 0; i < chains.lanes; ++i) {
        evaluate.keep(seen, chains.u, i, chains.margins[i], 0);
      }
    }
  }
  const auto moves = static_cast<double>(std::max<std::size_t>(seen.size() * gap, 1));
  return {std::move(seen), static_cast<double>(chains.accepted) / moves};
}

// Every point of a chain counts, as in Dau and Chopin's waste-free sequential Monte Carlo.
Sample climb(Evaluator& evaluate, Stream& stream, const Ladder& ladder) {
  const std::size_t size = ladder.chains * ladder.length;
  const double log_size = std::log(static_cast<double>(size));
  Walk chains(evaluate, stream);
  Sample sample;
  const Rung& top = ladder.rungs.at(0);
  for (std::size_t first = 0; first < size; first += evaluate.width) {
    chains.lanes = std::min(evaluate.width, size - first);
    chains.draw(top.spread);
    chains.pass(top, top, -log_size, sample);
  }
  for (std::size_t k = 0; k + 1 < ladder.rungs.size() && sample.size() > 0; ++k) {
    const auto [parents, log_total] = parents_of(sample, ladder.chains, stream.scalar);
    Sample next;
    for (std::size_t first = 0; first < ladder.chains; first += evaluate.width) {
      chains.lanes = std::min(evaluate.width, ladder.chains - first);
      for (std::size_t i = 0; i < chains.lanes; ++i) chains.start(i, sample, parents[first + i]);
      for (std::size_t t = 0; t < ladder.length; ++t) {
        for (std::size_t m = 0; m < ladder.gap; ++m) chains.move(ladder.rungs[k]);
        chains.pass(ladder.rungs[k], ladder.rungs[k + 1], log_total - log_size, next);
      }
    }
    sample = std::move(next);
  }
  return sample;
}

}  // namespace rarefit::subset
