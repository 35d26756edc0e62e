// A perceptron with two hidden layers, small enough to be asked at every few steps of a path.
#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

// There are no separate biases: the last input and the last unit of each hidden layer are 1.
class Network {
 public:
  // The values in each layer for a batch of samples, a row a sample.
  struct Batch {
    Batch(const Network& network, std::size_t capacity);
    std::vector<float> inputs, first, second, outputs;
    std::vector<float> tops, sums;  // for a controller that mixes its outputs
  };
  // For so many samples, which are listed, it writes the gradients of their loss in their outputs.
  using Loss =
      std::function<void(const std::size_t*, std::size_t, float* outputs, float* gradients)>;

  // Lists so many samples for a batch.
  using Pick = std::function<void(std::size_t*, std::size_t)>;
  static constexpr std::size_t kSamplesInBatch = 128;

  // `weights` are the three matrices in turn, each with a row for each value that it takes.
  Network(std::size_t inputs, std::size_t width, std::size_t outputs, std::vector<float> weights);

  static std::size_t input_step(std::size_t inputs) { return rounded(inputs + 1, simd::kBand); }
  static std::size_t output_step(std::size_t outputs) { return rounded(outputs, simd::kFloats); }

  const std::size_t inputs, width, outputs;
  std::vector<float> weights;

  float* input(Batch& batch, std::size_t i) const { return &batch.inputs[i * input_step(inputs)]; }
  float* output(Batch& batch, std::size_t i) const {
    return &batch.outputs[i * output_step(outputs)];
  }
  // Of the first `count` samples. `slopes`, unless null, takes those of the hidden units.
  void evaluate(Batch& batch, std::size_t count, Batch* slopes = nullptr) const;

  // Adam on batches of the samples, at a rate that falls from `rate` to 0.
  void train(const std::vector<float>& samples, const Pick& pick, const Loss& loss,
             std::size_t iterations, double rate, const Token& token);

 private:
  static std::size_t rounded(std::size_t n, std::size_t to) { return (n + to - 1) / to * to; }
  std::size_t second_at() const { return input_step(inputs) * width; }
  std::size_t third_at() const { return second_at() + width * width; }
};

}  // namespace rarefit
