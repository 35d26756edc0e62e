#include "twist/training.hpp"

#include <algorithm>
#include <cmath>

namespace rarefit {

constexpr double kPushWeight = 4;  // of its loss, against that of log h

void train(Controller& controller, const Lessons& lessons, std::size_t iterations, double rate,
           Stream& stream, const Token& token) {
  const std::size_t count = lessons.rows.size(), size = controller.scales.size();
  const PushLaw law(lessons.sums.size() / count / 2, controller.leaps);
  std::vector<float> controls(size);
  std::vector<double> terms(simd::padded(law.terms()));
  const auto loss = [&](std::size_t sample, const float* outputs, float* gradient) {
    const Lessons::Row& row = lessons.rows[sample];
    controller.scale(outputs, controls.data());
    // Too high an h costs time, but too low a one hides variance, so a far miss is feared unevenly.
    gradient[kLogH] = static_cast<float>(std::clamp(controls[kLogH] - row.log_h, -8.0, 1.5));
    gradient[kLogHold] = static_cast<float>(0.5 * (controls[kLogHold] - row.log_hold));
    if (law.directions > 0) {
      const double* sums = &lessons.sums[2 * sample * law.directions];
      const PushLaw::Parts before = PushLaw::odds(rough_exp(controls.data()));
      const double learned = law.log_learned(&controls[kPush], 1, sums, row.taken);
      const double unit = law.log_terms(terms.data(), learned, sums, row.taken, row.hold);
      simd::ops().exp_affine(terms.data(), terms.data(), 1, 1, 0, law.terms());
      const PushLaw::Parts after = law.weighed(before, terms.data());
      const double prior = 1 / PushLaw::sum(before), posterior = 1 / PushLaw::sum(after);
      // The first term has a mean gradient of 0, and takes away all the noise at the best push.
      const double density = std::exp(std::min(unit + row.log_ratio, 50.0)) * prior / posterior;
      const double excess = kPushWeight * (std::min(density, 20.0) - row.promise);
      for (const std::size_t part : {1, 2}) {
        gradient[kLogOddsAll + part - 1] =
            static_cast<float>(excess * (after[part] * posterior - before[part] * prior));
      }
      for (std::size_t k = 0; k < law.directions; ++k) {
        const double miss = sums[k] - row.taken * controls[kPush + k];
        gradient[kPush + k] = static_cast<float>(excess * after[0] * posterior * miss);
      }
    }
    for (std::size_t k = 0; k < size; ++k) gradient[k] *= controller.scales[k];
  };
  controller.network.train(lessons.features, loss, iterations, rate, stream, token);
}

}  // namespace rarefit
