#include "twist/one_variable.hpp"

#include <cmath>

namespace rarefit {

ScoreCommittor::ScoreCommittor(ScoreCells cells, std::vector<double> log_h)
    : cells_(cells), log_h_(std::move(log_h)) {
  if (log_h_.size() != cells.size + 1) throw std::invalid_argument("each edge needs a value");
}

void ScoreCommittor::evaluate(const double*, std::size_t, const Progress& progress, std::size_t n,
                              double* out) const {
  for (std::size_t i = 0; i < n; ++i) {
    const double at = cells_.place(progress.values[i]);
    const auto cell = static_cast<std::size_t>(at);
    out[i] = log_h_[cell] + (at - cell) * (log_h_[cell + 1] - log_h_[cell]);
  }
}

ScoreShift::ScoreShift(ScoreCells cells, std::vector<std::size_t> noises,
                       std::vector<double> shifts, bool turning, std::vector<double> rungs)
    : cells_(cells),
      noises_(std::move(noises)),
      shifts_(std::move(shifts)),
      turning_(turning),
      rungs_(std::move(rungs)) {
  const std::size_t count = rungs_.size() / cells.size;
  if (shifts_.size() != (turning ? 1 : noises_.size()) * cells.size ||
      rungs_.size() != count * cells.size || count > kMaxRungs) {
    throw std::invalid_argument("each cell needs its shifts and its rungs");
  }
  for (std::size_t k = 0; k < count; ++k) {
    gaussian_.push_back(std::exp(-0.5 * std::pow(k * kRung, 2)));
  }
}

bool ScoreShift::fits(const Chain& chain) const {
  const auto exists = [&](std::size_t noise) { return noise < chain.noise_dim; };
  return chain.noise == Noise::kNormal && std::all_of(noises_.begin(), noises_.end(), exists);
}

void ScoreShift::look_up(std::size_t table, const double* scores, std::size_t n,
                         double* out) const {
  simd::ops().look_up_cells(out, scores, shifts_.data() + table * cells_.size, cells_.first,
                            cells_.per_cell, cells_.size, n);
}

void ScoreShift::move(Particles& particles, const Progress& progress) const {
  const std::size_t count = noises_.size(), stride = particles.stride, n = particles.size;
  double* shifts = particles.workspace(count + 2);
  if (turning_) {
    turn(particles, progress, shifts);
  } else {
    for (std::size_t k = 0; k < count; ++k) look_up(k, progress.values, n, shifts + k * stride);
  }
  particles.draw();
  if (!gaussian_.empty()) mix(particles, progress.values, shifts);
  for (std::size_t k = 0; gaussian_.empty() && k < count; ++k) {
    simd::ops().shift_normal(particles.noise(noises_[k]), particles.log_weights.data(),
                             shifts + k * stride, 0, 1, 0, n);
  }
  particles.step();
}

// The ratio is that of the whole mixture, a polynomial in exp(kRung x the noise along the shift).
void ScoreShift::mix(Particles& particles, const double* scores, const double* directions) const {
  const std::size_t count = noises_.size(), size = gaussian_.size(), stride = particles.stride;
  for (std::size_t i = 0; i < particles.size; ++i) {
    double along = 0, length = 0;
    for (std::size_t j = 0; j < count; ++j) {
      const double part = directions[j * stride + i];
      along += part * particles.noise(noises_[j])[i];
      length += part * part;
    }
    if (std::abs(length - 1) > 1e-12) continue;  // no direction was found

    const double* shares = &rungs_[size * static_cast<std::size_t>(cells_.place(scores[i]))];
    std::size_t rung = 0;
    double spot = uniform(particles.stream.scalar);
    while (rung + 1 < size && (spot -= shares[rung]) > 0) ++rung;
    const double shift = rung * kRung, growth = std::exp(kRung * (along + shift));
    for (std::size_t j = 0; j < count; ++j) {
      particles.noise(noises_[j])[i] += shift * directions[j * stride + i];
    }
    double ratio = 0;
    for (std::size_t k = size; k-- > 0;) ratio = ratio * growth + shares[k] * gaussian_[k];
    particles.log_weights[i] -= std::log(ratio);
  }
}

// Central differences of the score after a step, scaled to the table's length. The two rows after
// the shifts are working space.
void ScoreShift::turn(Particles& particles, const Progress& progress, double* shifts) const {
  const std::size_t n = particles.size, stride = particles.stride;
  double *values = shifts + noises_.size() * stride, *lengths = values + stride;
  std::fill_n(particles.z.data(), particles.chain.noise_dim * stride, 0.0);
  std::fill_n(lengths, n, 1e-300);
  for (std::size_t k = 0; k < noises_.size(); ++k) {
    double *z = particles.noise(noises_[k]), *slope = shifts + k * stride;
    std::fill_n(z, n, 1.0);
    std::copy_n(particles.foresee(progress.of, values), n, slope);
    std::fill_n(z, n, -1.0);
    const double* lower = particles.foresee(progress.of, values);
    std::fill_n(z, n, 0.0);
    for (std::size_t i = 0; i < n; ++i) {
      const double rise = slope[i] - lower[i];
      slope[i] = std::abs(rise) < 1e150 ? rise : 0;  // an importance may be infinite
      lengths[i] += slope[i] * slope[i];
    }
  }
  look_up(0, progress.values, n, values);
  for (std::size_t i = 0; i < n; ++i) values[i] /= std::sqrt(lengths[i]);
  for (std::size_t k = 0; k < noises_.size(); ++k) {
    for (std::size_t i = 0; i < n; ++i) shifts[k * stride + i] *= values[i];
  }
}

}  // namespace rarefit
