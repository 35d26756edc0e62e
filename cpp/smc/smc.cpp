#include "smc/smc.hpp"

#include <algorithm>
#include <cmath>

#include "model/functions.hpp"
#include "simd/log_sum.hpp"

namespace rarefit {
namespace {

constexpr double kEven = 0.7;  // the least effective share of the paths, short of resampling

class TwistedSmc {
 public:
  TwistedSmc(const SmcSettings& settings, Stream& stream, const Token& token)
      : settings_(settings),
        problem_(settings.problem),
        size_(settings.paths),
        stride_(simd::padded(size_)),
        dim_(problem_.chain.dim),
        particles_(problem_.chain, stream, token),
        accumulator_(problem_),
        rows_(dim_ + 2, stride_),
        copies_(dim_ + 2, stride_),
        log_h_(1, stride_),
        weights_(1, stride_) {
    for (std::size_t j = 0; j < dim_; ++j) std::fill_n(row(j), size_, problem_.x0[j]);
  }

  double steps() const { return static_cast<double>(particles_.steps); }

  // Each block takes all its steps in turn, and so stays in the cache.
  void advance(std::size_t from, std::size_t to) {
    for (std::size_t first = 0; first < size_; first += problem_.chain.width) {
      particles_.size = std::min(problem_.chain.width, size_ - first);
      exchange(first, true);
      for (std::size_t left = from; left > to; --left) {
        settings_.twist.proposal->move(particles_, progress(accumulator_.sums.data(), left));
        if (accumulator_.add(particles_) > 0 && left % 16 == 0 && all_lost()) break;
      }
      exchange(first, false);
    }
  }

  void look(std::size_t left) {
    const Committor* log_h = settings_.twist.log_h.get();
    for (std::size_t first = 0; log_h && first < size_; first += Committor::kRun) {
      const std::size_t n = std::min(Committor::kRun, size_ - first);
      log_h->evaluate(row(0) + first, stride_, progress(sums() + first, left), n, &log_h_[first]);
    }
  }

  void look_at_end() {
    for (std::size_t i = 0; i < size_; ++i) {
      log_h_[i] = problem_.survival || sums()[i] > problem_.threshold ? 0 : -kInf;
    }
  }

  // Sets the two below, from the weights times h.
  double log_mean = 0, effective = 0;
  void weigh() {
    double largest = -kInf;
    bool valid = true;
    for (std::size_t i = 0; i < size_; ++i) {
      largest = std::max(largest, weights_[i] = log_weights()[i] + log_h_[i]);
      valid &= weights_[i] < kInf && std::abs(sums()[i]) < kInf;
    }
    if (!valid) throw ModelFault("A sum of `of` is not finite. Check that the chain is stable.");
    log_mean = -kInf;
    effective = total_ = 0;
    if (largest == -kInf) return;
    for (std::size_t i = 0; i < size_; ++i) weights_[i] -= largest;
    simd::ops().exp_affine(weights_.data(), weights_.data(), 1, 1, 0, size_);
    double squares = 0;
    for (std::size_t i = 0; i < size_; ++i) {
      total_ += weights_[i];
      squares += weights_[i] * weights_[i];
    }
    log_mean = largest + std::log(total_ / static_cast<double>(size_));
    effective = total_ * total_ / squares;
  }

  void resample() {
    choose(size_);
    for (std::size_t j = 0; j <= dim_; ++j) {
      double* copy = copies_.data() + j * stride_;
      for (std::size_t i = 0; i < size_; ++i) copy[i] = row(j)[chosen_[i]];
    }
    std::swap(rows_, copies_);
    for (std::size_t i = 0; i < size_; ++i) log_weights()[i] = log_mean - log_h_[chosen_[i]];
  }

  void note(SmcRecord& record) {
    double sum = 0;
    for (std::size_t i = 0; i < size_; ++i) sum += weights_[i] * sums()[i];
    record.log_means.push_back(log_mean);
    record.mean_sums.push_back(sum / total_);
    choose(record.keep);
    for (std::size_t k = 0; k < record.keep; ++k) {
      for (std::size_t j = 0; j < dim_; ++j) record.states.push_back(row(j)[chosen_[k]]);
    }
  }

 private:
  double* row(std::size_t j) { return rows_.data() + j * stride_; }
  double* sums() { return row(dim_); }
  double* log_weights() { return row(dim_ + 1); }

  Progress progress(const double* sums, std::size_t left) const {
    return {sums, problem_.threshold, static_cast<double>(left)};
  }

  bool all_lost() {
    const double* logs = particles_.log_weights.data();
    return *std::max_element(logs, logs + particles_.size) == -kInf;
  }

  void exchange(std::size_t first, bool load) {
    for (std::size_t j = 0; j < dim_ + 2; ++j) {
      double* own = j < dim_    ? particles_.x.data() + j * particles_.stride
                    : j == dim_ ? accumulator_.sums.data()
                                : particles_.log_weights.data();
      load ? std::copy_n(row(j) + first, particles_.size, own)
           : std::copy_n(own, particles_.size, row(j) + first);
    }
  }

  // Systematic resampling. Each path marks the first place that is its own, if it has any.
  void choose(std::size_t count) {
    chosen_.assign(count + 1, 0);
    const double scale = static_cast<double>(count) / total_;
    double passed = uniform(particles_.stream.scalar);
    for (std::uint32_t i = 0; i < size_; ++i) {
      const auto place = std::min<std::size_t>(static_cast<std::uint32_t>(passed), count);
      if (weights_[i] > 0) chosen_[place] = i;
      passed += scale * weights_[i];
    }
    for (std::size_t k = 1; k < count; ++k) chosen_[k] = std::max(chosen_[k], chosen_[k - 1]);
  }

  const SmcSettings& settings_;
  const AdditiveFunctional& problem_;
  const std::size_t size_, stride_, dim_;
  Particles particles_;
  Accumulator accumulator_;
  Rows rows_, copies_;  // the coordinates, the sums and the log-weights
  Rows log_h_, weights_;
  double total_ = 0;
  std::vector<std::uint32_t> chosen_;
};

}  // namespace

double run_paths(const SmcSettings& settings, Stream& stream, const Token& token, double* counts,
                 SmcRecord* record) {
  TwistedSmc smc(settings, stream, token);
  std::size_t left = settings.problem.steps;
  for (const std::size_t check : settings.checks) {
    smc.advance(left, check);
    smc.look(left = check);
    smc.weigh();
    if (smc.log_mean == -kInf) break;
    if (record) smc.note(*record);
    if (smc.effective < kEven * static_cast<double>(settings.paths)) {
      smc.resample();
      ++counts[1];
    }
  }
  if (smc.log_mean > -kInf) {
    smc.advance(left, 0);
    smc.look_at_end();
    smc.weigh();
  }
  counts[0] += smc.steps();
  counts[2] += smc.effective;
  return smc.log_mean;
}

void SmcKernel::run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const {
  *logs = -kInf;
  std::fill_n(counts, n_counts(), 0.0);
  for (const SmcSettings& side : sides_) {
    *logs = log_add(*logs, run_paths(side, stream, token, counts, nullptr));
  }
}

}  // namespace rarefit
