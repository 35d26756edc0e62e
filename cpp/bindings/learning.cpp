#include <numeric>
#include <tuple>

#include "bindings/bindings.hpp"
#include "twist/branches.hpp"
#include "twist/cells.hpp"
#include "twist/legs.hpp"
#include "twist/training.hpp"

namespace rarefit::bindings {
namespace {

using Floats = std::vector<float>;

// `states` has a row for each state, and `extras` one for each further reading.
Array<float> features_of(const Features& features, const Array<>& states, const Array<>& extras) {
  constexpr std::size_t kRun = 64, kStride = kRun + simd::kGroup;
  require(states.ndim() == 2 && features.fits(states.shape(1)) &&
              extras.size() == states.shape(0) * py::ssize_t(Features::kExtraReadings),
          "the features do not fit the readings");
  const std::size_t count = states.shape(0), dim = states.shape(1), size = features.sums.columns;
  std::vector<double> block(size * kStride);
  std::vector<const double*> readings;
  for (std::size_t j = 0; j < size; ++j) readings.push_back(&block[j * kStride]);
  std::uint32_t lanes[kRun];
  std::iota(lanes, lanes + kRun, 0u);
  double scratch[2 * kRun] = {};
  Array<float> out({count, features.size()});
  for (std::size_t first = 0; first < count; first += kRun) {
    const std::size_t n = std::min(kRun, count - first);
    for (std::size_t j = 0; j < size; ++j) {
      const double* from =
          j < dim ? states.data() + first * dim + j : extras.data() + (j - dim) * count + first;
      const std::size_t step = j < dim ? dim : 1;
      for (std::size_t i = 0; i < n; ++i) block[j * kStride + i] = from[i * step];
    }
    features.evaluate(readings.data(), n, lanes, n, scratch,
                      out.mutable_data() + first * features.size(), features.size());
  }
  return out;
}

Sparse sparse(const Array<>& matrix, bool transposed) {
  require(matrix.ndim() == 2, "a matrix has two axes");
  return Sparse({matrix.data(), matrix.data() + matrix.size()}, matrix.shape(0), matrix.shape(1),
                transposed);
}

// The first so many controls of each row of features.
Array<> controls_of(const Controller& controller, const Array<float>& features, std::size_t size) {
  constexpr std::size_t kRun = 128;
  const Network& network = controller.network;
  require(features.ndim() == 2 && features.shape(1) == py::ssize_t(network.inputs) &&
              size <= network.outputs,
          "the features do not fit the network");
  const auto count = static_cast<std::size_t>(features.shape(0));
  Array<> result({count, size});
  const float* in = features.data();
  double* out = result.mutable_data();
  Network::Batch batch(network, kRun);
  for (std::size_t first = 0; first < count; first += kRun) {
    const std::size_t n = std::min(kRun, count - first);
    for (std::size_t j = 0; j < network.inputs; ++j) {
      for (std::size_t i = 0; i < n; ++i) {
        network.input(batch, i)[j] = in[(first + i) * network.inputs + j];
      }
    }
    controller.evaluate(batch, n);
    for (std::size_t k = 0; k < size; ++k) {
      for (std::size_t i = 0; i < n; ++i) out[(first + i) * size + k] = network.output(batch, i)[k];
    }
  }
  return result;
}

// Over the plain one, of a single step with each row of controls, and of scores along the
// directions.
Values log_densities(const Controller& controller, const Floats& controls, const Values& scores) {
  const std::size_t step = controller.network.outputs, count = controls.size() / step;
  PushLaw law(step - kPush, controller.leaps);
  require(scores.size() == count * law.directions, "the scores do not fit the controls");
  const std::size_t size = law.directions, stride = simd::padded(count);
  Values rows((4 + 2 * size) * stride), out(stride);
  double *since = rows.data(), *steps = since + stride, *all = steps + stride, *one = all + stride;
  double *pushes = one + stride, *firsts = pushes + size * stride;
  std::vector<std::uint32_t> lanes(stride);
  for (std::size_t i = 0; i < count; ++i) {
    double action = 0;
    for (std::size_t k = 0; k < size; ++k) {
      const double push = pushes[k * stride + i] = controls[i * step + kPush + k];
      firsts[k * stride + i] = scores[i * size + k], action += push * push;
    }
    const auto odds = law.odds(rough_exp(&controls[i * step]), 1, action);
    lanes[i] = static_cast<std::uint32_t>(i), steps[i] = 1, all[i] = odds[0], one[i] = odds[1];
  }
  law.log_density({1, since, steps, 1, all, one, pushes, firsts, firsts, stride}, lanes.data(),
                  count, out.data());
  out.resize(count);
  return out;
}

Floats trained(Stream& stream, const Token& token, const Controller& given, Floats features,
               std::vector<Lessons::Row> rows, Values sums, std::size_t iterations, double rate) {
  Controller controller = given;
  require(!rows.empty() && features.size() == rows.size() * controller.network.inputs &&
              sums.size() % (2 * rows.size()) == 0 &&
              kPush + sums.size() / rows.size() / 2 <= controller.network.outputs,
          "the lessons do not fit the network");
  train(controller, Lessons{std::move(features), std::move(rows), std::move(sums)}, iterations,
        rate, stream, token);
  return std::move(controller.network.weights);
}

Floats solved(Stream& stream, const Token& token, const Controller& given, Floats features,
              Floats values, Counts firsts, std::vector<Equations::Row> rows, float weight,
              float power, std::size_t iterations, double rate) {
  Controller controller = given;
  require(controller.mixed && features.size() == values.size() * controller.network.inputs &&
              firsts.size() == rows.size() + 1 && firsts[0] > 0 && firsts.back() == values.size(),
          "the equations do not fit the network");
  train(controller,
        Equations{std::move(features), std::move(values), std::move(firsts), std::move(rows),
                  weight, power},
        iterations, rate, stream, token);
  return std::move(controller.network.weights);
}

template <class Paths>
auto legs(Stream& stream, const Token& token, const typename Paths::Problem& problem,
          const typename Paths::Guidance& guide, bool dwell, Values states, Values ages,
          Floats controls, double span, std::size_t holds) {
  require(guide.fits(problem.chain) && states.size() == ages.size() * problem.chain.dim &&
              controls.size() == ages.size() * guide.controls(),
          "the guide and the starts do not fit the problem");
  Legs legs = run_legs<Paths>(problem, guide, dwell,
                              {std::move(states), std::move(ages), std::move(controls)}, span,
                              holds, stream, token);
  return std::tuple(std::move(legs.first.rows), std::move(legs.first.features),
                    std::move(legs.last.rows), std::move(legs.last.features), std::move(legs.sums),
                    std::move(legs.states));
}

}  // namespace

void register_learning(py::module_& module) {
  py::class_<Features>(module, "Features")
      .def(py::init([](const Array<>& sums, std::vector<Features::Feature> features,
                       double scale_from, Values scale) {
        return Features{sparse(sums, false), std::move(features), scale_from, std::move(scale)};
      }))
      .def("__call__", features_of);
  py::class_<Controller>(module, "Controller")
      .def(py::init([](std::size_t inputs, std::size_t width, Floats weights, Floats offsets,
                       Floats scales, float reach, bool mixed, Values leaps) {
        require(inputs > 0 && reach > 0 && offsets.size() == scales.size() &&
                    scales.size() >= kPush && !(mixed && scales.size() % simd::kFloats),
                "a controller needs an input, and a scale and an offset for each control");
        Controller controller({inputs, width, scales.size(), std::move(weights)}, offsets, scales,
                              reach, mixed);
        controller.leaps = std::move(leaps);
        return controller;
      }))
      .def("__call__", controls_of)
      .def("log_densities", log_densities)
      .def("trained", streamed(trained))
      .def("solved", streamed(solved));
  py::class_<Table, std::shared_ptr<Table>>(module, "Table");
  Shared<Shifts, Table>(module, "Shifts")
      .def(py::init<std::size_t, double, double, Counts, Values>());
  Shared<Branches, Table>(module, "Branches")
      .def(py::init<Counts, Values, Counts, Counts, std::vector<Branches::Branch>>());
  py::class_<Guide>(module, "Guide")
      .def(py::init([](const Features& features, const Controller& controller,
                       const Array<>& directions, std::shared_ptr<Table> table, double longest) {
        require(longest >= 1, "a hold needs a step");
        return Guide{
            features,         controller, sparse(directions, false), sparse(directions, true),
            std::move(table), longest};
      }));
  py::class_<StateTable, std::shared_ptr<StateTable>>(module, "StateTable")
      .def(py::init([](const Array<>& states, Floats log_h, Floats renewals, double log_spacing) {
        require(states.ndim() == 2 && states.size() > 0 && log_h.size() % states.shape(0) == 0 &&
                    renewals.size() == std::size_t(states.shape(0)),
                "a table needs log h for each state");
        StateIndex index(states.shape(1));
        for (py::ssize_t i = 0; i < states.shape(0); ++i) index.add(states.data(i), 1);
        const std::size_t slices = log_h.size() / index.size();
        return StateTable{std::move(index), std::move(log_h), std::move(renewals), slices,
                          log_spacing};
      }))
      .def("find", [](const StateTable& table, const Array<>& states) {
        std::vector<std::int32_t> found;
        for (py::ssize_t i = 0; i < states.shape(0); ++i) {
          found.push_back(table.index.find(states.data(i), 1));
        }
        return found;
      });
  py::class_<Regimes, std::shared_ptr<Regimes>>(module, "Regimes")
      .def(py::init([](const std::vector<std::vector<double>>& sums, std::vector<std::size_t> jumps,
                       const std::vector<double>& keys, Floats levels, std::vector<double> factors,
                       double least_time, double log_spacing) {
        const std::size_t count = levels.size(), size = count * jumps.size();
        require(!keys.empty() && keys.size() == count * sums.size() && size > 0 &&
                    factors.size() >= size && factors.size() % size == 0,
                "each regime needs a level and its factors");
        std::vector<Regimes::Term> terms;
        for (std::size_t i = 0; i < sums.size(); ++i) {
          for (std::size_t k = 0; k < sums[i].size(); ++k) {
            if (sums[i][k] != 0) terms.push_back({i, k, sums[i][k]});
          }
        }
        StateIndex index(sums.size());
        for (std::size_t i = 0; i < count; ++i) index.add(&keys[i * sums.size()], 1);
        const std::size_t slices = factors.size() / size;
        return Regimes{std::move(terms), sums.size(),       std::move(jumps),
                       std::move(index), std::move(levels), std::move(factors),
                       slices,           least_time,        log_spacing};
      }));
  py::class_<JumpGuide>(module, "JumpGuide")
      .def(py::init([](const Features& features, const Controller& controller,
                       std::shared_ptr<StateTable> table, std::shared_ptr<Regimes> regimes,
                       const std::vector<JumpGuide::Settings>& settings, std::size_t jumps) {
        return JumpGuide{features,           controller,     std::move(table),
                         std::move(regimes), settings.at(0), jumps};
      }));
  module.def("run_legs", streamed(legs<Walkers>));
  module.def("run_legs", streamed(legs<JumpWalkers>));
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
