#include <tuple>

#include "bindings/bindings.hpp"
#include "sums/chain_sum.hpp"
#include "sums/conditioned.hpp"
#include "sums/region.hpp"

namespace rarefit::bindings {
namespace {

// A law for each row of log-weights, whose outcomes count from `first`.
std::vector<Alias> to_aliases(const Array<>& log_weights, std::size_t first) {
  std::vector<Alias> laws;
  for (py::ssize_t k = 0; k < log_weights.shape(0); ++k) {
    laws.emplace_back(log_weights.data(k), log_weights.shape(1), first);
  }
  return laws;
}

Tail to_tail(const Array<>& rows) {
  const auto row = [&](int k) {
    const double* first = rows.data() + k * rows.shape(1);
    return Values(first, first + rows.shape(1));
  };
  require(rows.shape(0) == 3, "a tail has three rows");
  return {row(0), row(1), row(2)};
}

auto record_cells(Stream& stream, const Token& token, const ConditionedKernel& kernel,
                  std::size_t count) {
  std::vector<std::uint32_t> cells(count * kernel.steps());
  Values places(cells.size()), log_weights(count);
  kernel.record(stream, token, count, cells.data(), places.data(), log_weights.data());
  return std::tuple(std::move(cells), std::move(places), std::move(log_weights));
}

auto record_steps(Stream& stream, const Token& token, const RegionKernel& kernel,
                  std::size_t count) {
  Values steps, log_weights(count);
  kernel.draw_paths(stream, token, count, log_weights.data(), &steps);
  return std::pair(std::move(steps), std::move(log_weights));
}

void register_conditioned(py::module_& module) {
  py::class_<NormalLaw>(module, "NormalLaw").def(py::init<double, double, Values>());
  py::class_<GammaLaw>(module, "GammaLaw").def(py::init<double, double, double, Values>());
  py::class_<CellLaw>(module, "CellLaw")
      .def(py::init([](std::vector<CellLaw::Cell> cells, Values log_masses, Values calm_values,
                       Values thetas, Values calm, const Array<>& above, const Array<>& negated) {
        require(cells.size() == log_masses.size() && cells.size() == calm_values.size() &&
                    thetas.size() == calm.size(),
                "the columns differ in length");
        return CellLaw(cells, log_masses, calm_values, thetas, calm, to_tail(above),
                       to_tail(negated));
      }));
  py::class_<Policy>(module, "Policy")
      .def(py::init<Values, Values, std::vector<Policy::Lookup>, std::vector<Policy::Rule>>());
  py::class_<ConditionedKernel, Kernel>(module, "ConditionedKernel")
      .def(py::init<NormalLaw, Policy, double, double, bool, std::size_t>())
      .def(py::init<GammaLaw, Policy, double, double, bool, std::size_t>())
      .def(py::init<CellLaw, Policy, double, double, bool, std::size_t>())
      .def("record", streamed(record_cells));
}

void register_region(py::module_& module) {
  py::class_<Coordinate>(module, "Coordinate")
      .def(py::init([](std::vector<CellLaw::Cell> cells, Values log_masses, const Counts& bounds) {
        Coordinate coordinate{std::move(cells), {}};
        for (std::size_t g = 1; g < bounds.size(); ++g) {
          const std::size_t first = bounds[g - 1];
          require(first < bounds[g] && bounds[g] <= coordinate.cells.size(), "bad groups");
          coordinate.groups.emplace_back(&log_masses.at(first), bounds[g] - first, first);
        }
        return coordinate;
      }));
  py::class_<Factor>(module, "Factor")
      .def(py::init(
          [](std::vector<std::size_t> coordinates, Values features, const Array<>& tilted) {
            require(tilted.size() && features.size() % tilted.shape(1) == 0,
                    "an outcome lacks features");
            return Factor{std::move(coordinates), std::move(features), to_aliases(tilted, 0)};
          }));
  py::class_<Mixture>(module, "Mixture")
      .def(py::init([](Values thetas, Values log_shares, Values log_norms, const Array<>& counts,
                       std::size_t least) {
        return Mixture{thetas, log_shares, log_norms, to_aliases(counts, least)};
      }));
  py::class_<RegionKernel, Kernel>(module, "RegionKernel")
      .def(py::init([](std::vector<Coordinate> coordinates, std::vector<Factor> factors,
                       Values shift, Values mixing, Mixture mixture, Applied of, Applied outer,
                       double above, double below, std::size_t paths) {
        RegionKernel::Step step{std::move(coordinates), std::move(factors), shift, mixing};
        return RegionKernel(std::move(step), std::move(mixture), of, outer, above, below, paths);
      }))
      .def("record", streamed(record_steps));
}

}  // namespace

void register_sums(py::module_& module) {
  register_conditioned(module);
  register_region(module);
  module.def("sum_along", streamed(sum_along));
}

}  // namespace rarefit::bindings
