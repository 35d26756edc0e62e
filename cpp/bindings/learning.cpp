#include <numeric>

#include "bindings/bindings.hpp"
#include "twist/branches.hpp"
#include "twist/cells.hpp"
#include "twist/legs.hpp"
#include "twist/training.hpp"

namespace rarefit::bindings {
namespace {

using Floats = std::vector<float>;

// `readings` has a row for each state.
Array<float> features_of(const Features& features, const Array<>& readings) {
  constexpr std::size_t kRun = 32;
  require(readings.ndim() == 2 && readings.shape(1) >= py::ssize_t(Features::kExtraReadings) &&
              features.fits(readings.shape(1) - Features::kExtraReadings),
          "the features do not fit the readings");
  const std::size_t count = readings.shape(0), size = readings.shape(1);
  std::vector<const double*> columns(size);
  std::uint32_t rows[kRun];
  double scratch[2 * kRun] = {};
  for (std::size_t i = 0; i < kRun; ++i) rows[i] = static_cast<std::uint32_t>(i * size);
  Array<float> out({count, features.size()});
  for (std::size_t first = 0; first < count; first += kRun) {
    std::iota(columns.begin(), columns.end(), readings.data() + first * size);
    features.evaluate(columns.data(), rows, std::min(kRun, count - first), scratch,
                      out.mutable_data() + first * features.size(), features.size());
  }
  return out;
}

Array<float> controls_of(const Controller& controller, const Array<float>& features) {
  constexpr std::size_t kRun = 128;
  const Network& network = controller.network;
  require(features.ndim() == 2 && features.shape(1) == py::ssize_t(network.inputs),
          "the features do not fit the network");
  const auto count = static_cast<std::size_t>(features.shape(0));
  Array<float> out({count, network.outputs});
  Network::Batch batch(network, kRun);
  for (std::size_t first = 0; first < count; first += kRun) {
    const std::size_t n = std::min(kRun, count - first);
    for (std::size_t i = 0; i < n; ++i) {
      std::copy_n(features.data() + (first + i) * network.inputs, network.inputs,
                  network.input(batch, i));
    }
    controller.evaluate(batch, n);
    for (std::size_t i = 0; i < n; ++i) {
      std::copy_n(network.output(batch, i), network.outputs,
                  out.mutable_data() + (first + i) * network.outputs);
    }
  }
  return out;
}

Floats trained(Stream& stream, const Token& token, const Controller& given, Floats features,
               std::vector<Lessons::Row> rows, Values sums, std::size_t iterations, double rate) {
  Controller controller = given;
  require(!rows.empty() && features.size() == rows.size() * controller.network.inputs &&
              sums.size() % (2 * rows.size()) == 0 &&
              kPush + sums.size() / rows.size() / 2 <= controller.network.outputs,
          "the lessons do not fit the network");
  train(controller, {std::move(features), std::move(rows), std::move(sums)}, iterations, rate,
        stream, token);
  return std::move(controller.network.weights);
}

auto legs(Stream& stream, const Token& token, const FirstPassage& problem, const Guide& guide,
          bool dwell, Values states, Values ages, Floats controls, double span, std::size_t holds) {
  require(guide.fits(problem.chain) && states.size() == ages.size() * problem.chain.dim &&
              controls.size() == ages.size() * guide.controls(),
          "the guide and the starts do not fit the problem");
  Legs legs =
      run_legs(problem, guide, dwell, {std::move(states), std::move(ages), std::move(controls)},
               span, holds, stream, token);
  return std::tuple(std::move(legs.first.rows), std::move(legs.first.features),
                    std::move(legs.last.rows), std::move(legs.last.features), std::move(legs.sums),
                    std::move(legs.states));
}

}  // namespace

void register_learning(py::module_& module) {
  py::class_<Features>(module, "Features")
      .def(py::init<std::vector<Features::Term>, std::vector<Features::Feature>, double, Values>())
      .def("__call__", features_of);
  py::class_<Controller>(module, "Controller")
      .def(py::init([](std::size_t inputs, std::size_t width, Floats weights, Floats offsets,
                       Floats scales, float reach, Values leaps) {
        require(
            inputs > 0 && reach > 0 && offsets.size() == scales.size() && scales.size() >= kPush,
            "a controller needs an input, and a scale and an offset for each control");
        Controller controller({inputs, width, scales.size(), std::move(weights)}, offsets, scales,
                              reach);
        controller.leaps = std::move(leaps);
        return controller;
      }))
      .def("__call__", controls_of)
      .def("trained", streamed(trained));
  py::class_<Table, std::shared_ptr<Table>>(module, "Table");
  Shared<Shifts, Table>(module, "Shifts")
      .def(py::init<std::size_t, double, double, Counts, Values>());
  Shared<Branches, Table>(module, "Branches")
      .def(py::init<Counts, Values, Counts, Counts, std::vector<Branches::Branch>>());
  py::class_<Guide>(module, "Guide")
      .def(py::init<Features, Controller, std::vector<Guide::Entry>, std::size_t,
                    std::shared_ptr<Table>>());
  module.def("run_legs", streamed(legs));
  module.def("partition", [](const Array<float>& points, std::size_t count, std::size_t cells,
                             std::size_t fewest, bool cover) {
    require(points.ndim() == 2 && points.shape(1) > 0 && count > 0 &&
                count <= static_cast<std::size_t>(points.shape(0)),
            "cells need points");
    return partition({points.data(), points.data() + points.size()}, points.shape(1), count, cells,
                     fewest, cover);
  });
}

}  // namespace rarefit::bindings
