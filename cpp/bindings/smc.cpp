#include "smc/smc.hpp"
#include "bindings/bindings.hpp"
#include "smc/cycles.hpp"
#include "smc/record.hpp"

namespace rarefit::bindings {
namespace {

template <class Derived, class Base>
using Shared = py::class_<Derived, Base, std::shared_ptr<Derived>>;

// One step from each state: by the given noise, or by plain noise if there is none. Returns the
// states reached, what the problem observes of them, and the steps' chances to regenerate.
py::tuple probe(const AdditiveFunctional& problem, const Array<>& states, const Array<>& noise,
                const Regeneration* regeneration, const Key& key, std::uint64_t index,
                const Token& token) {
  const std::size_t dim = problem.chain.dim, noise_dim = problem.chain.noise_dim;
  const std::size_t count = static_cast<std::size_t>(states.size()) / dim;
  const bool given = noise.size() > 0;
  require(!given || static_cast<std::size_t>(noise.size()) == count * noise_dim, "wrong noise");
  Array<> reached({count, dim}), values(static_cast<py::ssize_t>(count));
  std::vector<double> chances(regeneration ? simd::padded(count) : 0);
  double *to = reached.mutable_data(), *observed = values.mutable_data();
  {
    py::gil_scoped_release release;
    Stream stream(key, index);
    Walker walker(problem, stream, token, regeneration ? regeneration->spare_rows() : 0);
    for (std::size_t first = 0; first < count; first += problem.chain.width) {
      walker.size = std::min(problem.chain.width, count - first);
      if (!given) walker.draw_plain();
      for (std::size_t i = 0; i < walker.size; ++i) {
        walker.load(i, states.data() + (first + i) * dim);
        for (std::size_t j = 0; given && j < noise_dim; ++j) {
          walker.z[j * walker.stride + i] = noise.data()[(first + i) * noise_dim + j];
        }
      }
      walker.step();
      std::copy_n(walker.observe(), walker.size, observed + first);
      if (regeneration) regeneration->chances(walker, &chances[first]);
      for (std::size_t i = 0; i < walker.size; ++i) {
        for (std::size_t j = 0; j < dim; ++j) *to++ = walker.x[j * walker.stride + i];
      }
    }
  }
  chances.resize(regeneration ? count : 0);
  return py::make_tuple(reached, values, to_array(chances));
}

void register_tilts(py::module_& module) {
  py::class_<Splines>(module, "Splines")
      .def(py::init([](const Array<>& weights, const Array<>& offsets, std::size_t knots) {
        require(weights.ndim() == 2 && weights.shape(0) == offsets.size() && knots >= 2,
                "a basis needs an offset for each direction, and two knots");
        const auto dim = static_cast<std::size_t>(weights.shape(1));
        return Splines{dim, knots, to_vector(weights), to_vector(offsets)};
      }));
  py::class_<Proposal, std::shared_ptr<Proposal>>(module, "Proposal").def(py::init<>());
  Shared<ShiftedNoise, Proposal>(module, "ShiftedNoise")
      .def(py::init([](const Array<>& left, const Array<>& means, const Array<>& scales,
                       const Splines& basis, const Array<>& lines) {
        return ShiftedNoise(to_vector(left), to_vector(means), to_vector(scales), basis,
                            to_vector(lines));
      }));
  Shared<CellNoise, Proposal>(module, "CellNoise")
      .def(py::init([](const Array<>& left, const Splines& basis, const Array<>& edges,
                       const Array<>& masses) {
        return CellNoise(to_vector(left), basis, to_vector(edges), to_vector(masses));
      }));
  Shared<TiltedRows, Proposal>(module, "TiltedRows")
      .def(py::init([](const Array<>& left, const Array<std::int64_t>& starts,
                       const Array<>& columns, const Array<>& plain, const Array<>& log_ratios) {
        return TiltedRows(to_vector(left), to_vector(starts), to_vector(columns), to_vector(plain),
                          to_vector(log_ratios));
      }));
  py::class_<Committor, std::shared_ptr<Committor>>(module, "Committor");
  Shared<TiltedCommittor, Committor>(module, "TiltedCommittor")
      .def(py::init([](const Array<>& left, const Splines& basis, double theta,
                       const Array<>& log_h, const Array<>& means, const Array<>& variances) {
        return TiltedCommittor(to_vector(left), basis, theta, to_vector(log_h), to_vector(means),
                               to_vector(variances));
      }));
  using Span = std::pair<double, double>;
  Shared<TableCommittor, Committor>(module, "TableCommittor")
      .def(py::init([](const Array<>& left, Span states, Span needs, const Array<float>& logs) {
        require(logs.ndim() == 3, "a table needs three axes");
        const auto size = [&](int axis) { return static_cast<std::size_t>(logs.shape(axis)); };
        return TableCommittor(to_vector(left), {states.first, states.second, size(1)},
                              {needs.first, needs.second, size(2)}, to_vector(logs));
      }));
}

void register_paths(py::module_& module) {
  py::class_<AdditiveFunctional>(module, "AdditiveFunctional")
      .def(py::init([](const Chain& chain, const Array<>& x0, const Function& of, bool survival,
                       double lo, double hi, double sign, double threshold, std::size_t steps) {
        require(static_cast<std::size_t>(x0.size()) == chain.dim, "x0 does not fit the chain");
        return AdditiveFunctional{chain, to_vector(x0), of,        survival, lo,
                                  hi,    sign,          threshold, steps};
      }));
  py::class_<SmcSettings>(module, "SmcSettings")
      .def(py::init([](const AdditiveFunctional& problem, std::shared_ptr<Proposal> proposal,
                       std::shared_ptr<Committor> committor, const Array<std::size_t>& checks,
                       std::size_t paths) {
        return SmcSettings{problem, proposal, committor, to_vector(checks), paths};
      }))
      .def("record", [](const SmcSettings& settings, std::size_t keep, const Key& key,
                        std::uint64_t index, const Token& token) {
        SmcRecord record{keep, {}, {}, {}};
        std::vector<double> counts(3);
        {
          py::gil_scoped_release release;
          Stream stream(key, index);
          run_paths(settings, stream, token, counts.data(), &record);
        }
        return py::make_tuple(to_array(record.log_means), to_array(record.mean_sums),
                              to_array(record.states), to_array(counts));
      });
  py::class_<SmcKernel, Kernel>(module, "SmcKernel").def(py::init<std::vector<SmcSettings>>());
}

void register_cycles(py::module_& module) {
  using Values = std::vector<double>;
  py::class_<Regeneration, std::shared_ptr<Regeneration>>(module, "Regeneration")
      .def(py::init([](Values atom) { return Regeneration(std::move(atom), true); }));
  Shared<GivenRegeneration, Regeneration>(module, "GivenRegeneration")
      .def(py::init<Values, Function>());
  Shared<NormalRegeneration, Regeneration>(module, "NormalRegeneration")
      .def(py::init<Values, Values, Values, Values, double>());
  py::class_<PoolSettings>(module, "PoolSettings")
      .def(py::init<AdditiveFunctional, std::shared_ptr<Proposal>, std::shared_ptr<Regeneration>,
                    std::size_t, std::size_t, double, double, std::size_t>())
      .def("draw", [](const PoolSettings& settings, const Key& key, std::uint64_t index,
                      const Token& token) {
        std::vector<Cycle> cycles;
        double steps = 0;
        {
          py::gil_scoped_release release;
          Stream stream(key, index);
          cycles = draw_cycles(settings, 1, stream, token, steps);
        }
        const auto* first = reinterpret_cast<const double*>(cycles.data());
        return py::make_tuple(Array<>({cycles.size(), std::size_t{4}}, first), steps);
      });
  py::class_<CyclesKernel, Kernel>(module, "CyclesKernel")
      .def(py::init<std::vector<PoolSettings>>());
  py::class_<RecordKernel, Kernel>(module, "RecordKernel")
      .def(py::init([](const Array<>& terms, const Array<std::uint64_t>& lengths, std::size_t last,
                       const Array<>& sides, std::size_t paths, bool resample) {
        return RecordKernel(to_vector(terms), to_vector(lengths), last,
                            to_rows<RecordKernel::Side>(sides), paths, resample);
      }));
}

}  // namespace

void register_smc(py::module_& module) {
  register_tilts(module);
  register_paths(module);
  register_cycles(module);
  module.def("probe", probe);
}

}  // namespace rarefit::bindings
