#include "twist/branches.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>
#include <utility>

namespace rarefit {
namespace {

// Never 0, which marks an empty slot.
std::uint64_t hashed(std::uint64_t hash, double value) {
  std::uint64_t bits;
  value += 0.0;  // one zero
  std::memcpy(&bits, &value, sizeof bits);
  hash = (hash ^ bits ^ (bits >> 32)) * 0x9e3779b97f4a7c15;
  return (hash ^ (hash >> 29)) | std::uint64_t{1} << 63;
}

}  // namespace

Branches::Branches(std::vector<std::uint64_t> coordinates, const std::vector<double>& keys,
                   std::vector<std::uint64_t> noises, std::vector<std::uint64_t> firsts,
                   const std::vector<Branch>& branches)
    : coordinates_(std::move(coordinates)), noises_(std::move(noises)), firsts_(std::move(firsts)) {
  const std::size_t states = firsts_.size() / std::max<std::size_t>(noises_.size(), 1) -
                             (noises_.size() == 1 && !firsts_.empty());
  if (noises_.empty() || firsts_.size() != states * noises_.size() + 1 ||
      keys.size() != states * coordinates_.size() || firsts_.front() != 0 ||
      firsts_.back() != branches.size() ||
      std::adjacent_find(firsts_.begin(), firsts_.end(), std::greater_equal<>()) != firsts_.end()) {
    throw std::invalid_argument("each listed state needs a key, and branches for each noise");
  }
  for (std::size_t run = 0; run + 1 < firsts_.size(); ++run) {
    double sum = 0;
    for (std::size_t k = firsts_[run]; k < firsts_[run + 1]; ++k) {
      const auto [low, width, mass] = branches[k];
      const double high = std::max(low, std::nextafter(low + width, 0.0));
      pieces_.push_back({sum, sum + mass, low, high, width / mass, std::log(width / mass)});
      sum += mass;
    }
    pieces_.back().after = 2;
  }
  std::size_t size = 4;
  while (size < 3 * states) size *= 2;
  slots_.resize(size);
  for (std::size_t state = 0; state < states; ++state) {
    std::uint64_t hash = 1;
    for (std::size_t j = 0; j < coordinates_.size(); ++j) {
      hash = hashed(hash, keys[state * coordinates_.size() + j]);
    }
    std::size_t at = hash & (size - 1);
    while (slots_[at].hash != 0) at = (at + 1) & (size - 1);
    slots_[at] = {hash, state};
  }
}

bool Branches::fits(const Chain& chain) const {
  const auto below = [](const std::vector<std::uint64_t>& list, std::size_t end) {
    return std::all_of(list.begin(), list.end(), [=](std::uint64_t j) { return j < end; });
  };
  return chain.noise == Noise::kUniform && below(coordinates_, chain.dim) &&
         below(noises_, chain.noise_dim);
}

void Branches::twist(Particles& particles) const {
  const std::size_t mask = slots_.size() - 1;
  for (std::size_t i = 0; i < particles.size; ++i) {
    std::uint64_t hash = 1;
    for (const std::size_t j : coordinates_) {
      hash = hashed(hash, particles.x[j * particles.stride + i]);
    }
    std::size_t at = hash & mask;
    while (slots_[at].hash != hash && slots_[at].hash != 0) at = (at + 1) & mask;
    if (slots_[at].hash == 0) continue;
    const std::uint64_t* first = &firsts_[slots_[at].state * noises_.size()];
    for (const std::size_t noise : noises_) {
      double& u = particles.noise(noise)[i];
      std::size_t k = *first++;
      for (std::size_t other = k; other < *first; ++other) k += pieces_[other].after <= u;
      const Piece& piece = pieces_[k];
      u = std::clamp(piece.low + (u - piece.before) * piece.stretch, 1e-300, piece.high);
      particles.log_weights[i] += piece.log_stretch;
    }
  }
}

}  // namespace rarefit
