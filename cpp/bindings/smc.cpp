#include "smc/smc.hpp"
#include "bindings/bindings.hpp"
#include "smc/cycles.hpp"
#include "smc/record.hpp"

namespace rarefit::bindings {
namespace {

// One step from each state: by the given noise, or by plain noise if there is none. Returns the
// states reached, and the probabilities that the steps regenerate.
py::tuple step_from(const Chain& chain, const Array<>& states, const Array<>& noise,
                    const Regeneration* regeneration, const Key& key, std::uint64_t index,
                    const Token& token) {
  const std::size_t dim = chain.dim, noise_dim = chain.noise_dim;
  const std::size_t count = static_cast<std::size_t>(states.size()) / dim;
  const bool given = noise.size() > 0;
  require(!given || static_cast<std::size_t>(noise.size()) == count * noise_dim, "wrong noise");
  Array<> reached({count, dim});
  std::vector<double> probabilities(regeneration ? count : 0);
  double* to = reached.mutable_data();
  {
    py::gil_scoped_release release;
    Stream stream(key, index);
    Particles particles(chain, stream, token);
    Rows values(1, chain.stride);
    for (std::size_t first = 0; first < count; first += chain.width) {
      particles.size = std::min(chain.width, count - first);
      if (!given) particles.draw();
      for (std::size_t i = 0; i < particles.size; ++i) {
        particles.load(i, states.data() + (first + i) * dim);
        for (std::size_t j = 0; given && j < noise_dim; ++j) {
          particles.noise(j)[i] = noise.data()[(first + i) * noise_dim + j];
        }
      }
      particles.step();
      for (std::size_t i = 0; i < particles.size; ++i) particles.store(i, to + (first + i) * dim);
      if (!regeneration) continue;
      regeneration->probabilities(particles, values.data());
      std::copy_n(values.data(), particles.size, &probabilities[first]);
    }
  }
  return py::make_tuple(reached, to_array(probabilities));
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
      .def(py::init([](const AdditiveFunctional& problem, const Twist& twist,
                       const Array<std::size_t>& checks, std::size_t paths) {
        require(twist.proposal->fits(problem.chain), "the twist does not fit the chain's noise");
        return SmcSettings{problem, twist, to_vector(checks), paths};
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
  register_paths(module);
  register_cycles(module);
  module.def("step_from", step_from);
}

}  // namespace rarefit::bindings
