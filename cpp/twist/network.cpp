#include "twist/network.hpp"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace rarefit {
namespace {

void transpose(const float* matrix, std::size_t rows, std::size_t columns, float* out) {
  for (std::size_t i = 0; i < rows; ++i) {
    for (std::size_t j = 0; j < columns; ++j) out[j * rows + i] = matrix[i * columns + j];
  }
}

}  // namespace

Network::Batch::Batch(const Network& network, std::size_t capacity)
    : inputs(rounded(capacity, simd::kBand) * input_step(network.inputs)),
      first(rounded(capacity, simd::kBand) * network.width),
      second(first.size()),
      outputs(rounded(capacity, simd::kBand) * output_step(network.outputs)),
      tops(capacity),
      sums(capacity) {
  for (std::size_t i = 0; i < capacity; ++i) network.input(*this, i)[network.inputs] = 1;
}

Network::Network(std::size_t inputs, std::size_t width, std::size_t outputs,
                 std::vector<float> weights)
    : inputs(inputs), width(width), outputs(outputs), weights(std::move(weights)) {
  if (width == 0 || width % simd::kFloats != 0 ||
      this->weights.size() != third_at() + width * output_step(outputs)) {
    throw std::invalid_argument("the weights do not fit the layers");
  }
}

void Network::evaluate(Batch& batch, std::size_t count, Batch* slopes) const {
  const simd::Ops& ops = simd::ops();
  const auto layer = [&](std::vector<float>& out, simd::Strided from, std::size_t inner,
                         std::size_t at, float* slope) {
    ops.multiply_floats(out.data(), from, &weights[at], count, inner, width, width);
    ops.rectify(out.data(), slope, count * width);
    for (std::size_t i = width - 1; i < count * width; i += width) {
      out[i] = 1;
      if (slope) slope[i] = 0;
    }
  };
  layer(batch.first, {batch.inputs.data(), input_step(inputs), 1}, inputs + 1, 0,
        slopes ? slopes->first.data() : nullptr);
  layer(batch.second, {batch.first.data(), width, 1}, width, second_at(),
        slopes ? slopes->second.data() : nullptr);
  ops.multiply_floats(batch.outputs.data(), {batch.second.data(), width, 1}, &weights[third_at()],
                      count, width, output_step(outputs), outputs);
}

void Network::train(const std::vector<float>& samples, const Pick& pick, const Loss& loss,
                    std::size_t iterations, double rate, const Token& token) {
  constexpr std::size_t n = kSamplesInBatch;
  const simd::Ops& ops = simd::ops();
  const std::size_t step = output_step(outputs);
  Batch batch(*this, n), slopes(*this, n), errors(*this, n);
  std::vector<float> gradient(weights.size()), means = gradient, squares = gradient;
  std::vector<float> turned(width * std::max(width, step));
  std::size_t picked[n];
  for (std::size_t done = 0; done < iterations; ++done) {
    token.check();
    pick(picked, n);
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t j = 0; j < inputs; ++j) input(batch, i)[j] = samples[picked[i] * inputs + j];
    }
    evaluate(batch, n, &slopes);
    loss(picked, n, batch.outputs.data(), errors.outputs.data());

    transpose(&weights[third_at()], width, step, turned.data());
    ops.multiply_floats(errors.second.data(), {errors.outputs.data(), step, 1}, turned.data(), n,
                        outputs, width, width);
    ops.scale_floats(errors.second.data(), slopes.second.data(), n * width);
    transpose(&weights[second_at()], width, width, turned.data());
    ops.multiply_floats(errors.first.data(), {errors.second.data(), width, 1}, turned.data(), n,
                        width, width, width);
    ops.scale_floats(errors.first.data(), slopes.first.data(), n * width);

    ops.multiply_floats(&gradient[0], {batch.inputs.data(), 1, input_step(inputs)},
                        errors.first.data(), input_step(inputs), n, width, width);
    ops.multiply_floats(&gradient[second_at()], {batch.first.data(), 1, width},
                        errors.second.data(), width, n, width, width);
    ops.multiply_floats(&gradient[third_at()], {batch.second.data(), 1, width},
                        errors.outputs.data(), width, n, step, outputs);

    const double taken = static_cast<double>(done + 1), left = 1 - (taken - 1) / iterations;
    ops.adam(weights.data(), means.data(), squares.data(), gradient.data(),
             static_cast<float>(rate * std::min(taken / 50, left)),
             static_cast<float>(std::max(0.01, 1 / taken)), weights.size());
  }
}

}  // namespace rarefit
