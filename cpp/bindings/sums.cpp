#include "bindings/bindings.hpp"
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
    return std::vector<double>(first, first + rows.shape(1));
  };
  require(rows.shape(0) == 3, "a tail has three rows");
  return {row(0), row(1), row(2)};
}

template <class Law>
void add_constructor(py::class_<ConditionedKernel, Kernel>& type) {
  type.def(py::init<Law, Policy, double, double, bool, std::size_t>());
}

void register_conditioned(py::module_& module) {
  py::class_<NormalLaw>(module, "NormalLaw").def(py::init<double, double, std::vector<double>>());
  py::class_<GammaLaw>(module, "GammaLaw")
      .def(py::init<double, double, double, std::vector<double>>());
  py::class_<CellLaw>(module, "CellLaw")
      .def(py::init([](const Array<>& cells, const Array<>& log_masses, const Array<>& calm_values,
                       const Array<>& thetas, const Array<>& calm, const Array<>& above,
                       const Array<>& negated) {
        require(cells.shape(0) == log_masses.size() && cells.shape(0) == calm_values.size() &&
                    thetas.size() == calm.size(),
                "the columns differ in length");
        return CellLaw(to_rows<CellLaw::Cell>(cells), to_vector(log_masses), to_vector(calm_values),
                       to_vector(thetas), to_vector(calm), to_tail(above), to_tail(negated));
      }));
  py::class_<Policy>(module, "Policy")
      .def(py::init([](const Array<>& lengths, const Array<>& log_shares, const Array<>& lookups,
                       const Array<>& rules) {
        return Policy{to_vector(lengths), to_vector(log_shares), to_rows<Policy::Lookup>(lookups),
                      to_rows<Policy::Rule>(rules)};
      }));
  py::class_<ConditionedKernel, Kernel> type(module, "ConditionedKernel");
  add_constructor<NormalLaw>(type);
  add_constructor<GammaLaw>(type);
  add_constructor<CellLaw>(type);
  type.def("record", [](const ConditionedKernel& kernel, std::size_t count, const Key& key,
                        std::uint64_t index, const Token& token) {
    Array<std::uint32_t> cells({count, kernel.steps()});
    Array<> places({count, kernel.steps()}), log_weights(static_cast<py::ssize_t>(count));
    {
      py::gil_scoped_release release;
      Stream stream(key, index);
      kernel.record(stream, token, count, cells.mutable_data(), places.mutable_data(),
                    log_weights.mutable_data());
    }
    return py::make_tuple(cells, places, log_weights);
  });
}

void register_region(py::module_& module) {
  py::class_<Coordinate>(module, "Coordinate")
      .def(py::init([](const Array<>& cells, const Array<>& log_masses,
                       const std::vector<std::size_t>& bounds) {
        Coordinate coordinate{to_rows<CellLaw::Cell>(cells), {}};
        for (std::size_t g = 1; g < bounds.size(); ++g) {
          require(bounds[g - 1] < bounds[g] && bounds[g] <= coordinate.cells.size(), "bad groups");
          coordinate.groups.emplace_back(log_masses.data(bounds[g - 1]), bounds[g] - bounds[g - 1],
                                         bounds[g - 1]);
        }
        return coordinate;
      }));
  py::class_<Factor>(module, "Factor")
      .def(py::init([](std::vector<std::size_t> coordinates, const Array<>& features,
                       const Array<>& tilted) {
        require(features.shape(0) == tilted.shape(1), "each outcome needs features and weights");
        return Factor{std::move(coordinates), to_vector(features), to_aliases(tilted, 0)};
      }));
  py::class_<Mixture>(module, "Mixture")
      .def(py::init([](const Array<>& thetas, const Array<>& log_shares, const Array<>& log_norms,
                       const Array<>& counts, std::size_t least) {
        return Mixture{to_vector(thetas), to_vector(log_shares), to_vector(log_norms),
                       to_aliases(counts, least)};
      }));
  py::class_<RegionKernel, Kernel>(module, "RegionKernel")
      .def(py::init([](std::vector<Coordinate> coordinates, std::vector<Factor> factors,
                       const Array<>& shift, const Array<>& mixing, Mixture mixture, Applied of,
                       Applied outer, double above, double below, std::size_t paths) {
        return RegionKernel(
            {std::move(coordinates), std::move(factors), to_vector(shift), to_vector(mixing)},
            std::move(mixture), std::move(of), std::move(outer), above, below, paths);
      }))
      .def("record", [](const RegionKernel& kernel, std::size_t count, const Key& key,
                        std::uint64_t index, const Token& token) {
        Array<> log_weights(static_cast<py::ssize_t>(count));
        std::vector<double> steps;
        {
          py::gil_scoped_release release;
          Stream stream(key, index);
          kernel.draw_paths(stream, token, count, log_weights.mutable_data(), &steps);
        }
        return py::make_tuple(Array<>({steps.size() / kernel.dim(), kernel.dim()}, steps.data()),
                              log_weights);
      });
}

}  // namespace

void register_sums(py::module_& module) {
  register_conditioned(module);
  register_region(module);
}

}  // namespace rarefit::bindings
