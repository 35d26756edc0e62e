#include <tuple>

#include "bindings/bindings.hpp"
#include "smc/cycles.hpp"
#include "smc/record.hpp"
#include "smc/smc.hpp"

namespace rarefit::bindings {
namespace {

// Also gives the probability that each state's last step regenerates.
auto traced(Stream& stream, const Token& token, const Chain& chain, const Values& states,
            const Counts& gaps, const Values& noise, const Regeneration* regeneration) {
  Particles particles(chain, stream, token);
  Rows block(1, chain.stride);
  Values shares;
  Values seen = trace(particles, states, gaps, noise, [&] {
    if (!regeneration) return;
    regeneration->probabilities(particles, block.data());
    shares.insert(shares.end(), block.data(), block.data() + particles.size);
  });
  return std::pair(std::move(seen), std::move(shares));
}

auto record_paths(Stream& stream, const Token& token, const SmcSettings& settings,
                  std::size_t keep) {
  SmcRecord record{keep, {}, {}, {}};
  Values counts(3);
  run_paths(settings, stream, token, counts.data(), &record);
  return std::tuple(record.log_means, record.mean_sums, record.states, counts);
}

auto draw_pool(Stream& stream, const Token& token, const PoolSettings& settings) {
  double steps = 0;
  auto cycles = draw_cycles(settings, 1, stream, token, steps);
  return std::pair(std::move(cycles), steps);
}

}  // namespace

void register_smc(py::module_& module) {
  py::class_<AdditiveFunctional>(module, "AdditiveFunctional")
      .def(py::init([](const Chain& chain, Values x0, Function of, bool survival, double lo,
                       double hi, double sign, double threshold, std::size_t steps) {
        require(x0.size() == chain.dim, "x0 does not fit the chain");
        return AdditiveFunctional{chain, x0, of, survival, lo, hi, sign, threshold, steps};
      }));
  py::class_<SmcSettings>(module, "SmcSettings")
      .def(py::init([](const AdditiveFunctional& problem, const Twist& twist,
                       std::vector<std::size_t> checks, std::size_t paths) {
        require(twist.proposal->fits(problem.chain), "the twist does not fit the chain's noise");
        return SmcSettings{problem, twist, std::move(checks), paths};
      }))
      .def("record", streamed(record_paths));
  py::class_<SmcKernel, Kernel>(module, "SmcKernel").def(py::init<std::vector<SmcSettings>>());

  py::class_<Regeneration, std::shared_ptr<Regeneration>>(module, "Regeneration")
      .def(py::init([](Values atom) { return Regeneration(std::move(atom), true); }));
  Shared<GivenRegeneration, Regeneration>(module, "GivenRegeneration")
      .def(py::init<Values, Function>());
  Shared<NormalRegeneration, Regeneration>(module, "NormalRegeneration")
      .def(py::init<Values, Values, Values, Values, double>());
  py::class_<PoolSettings>(module, "PoolSettings")
      .def(py::init<AdditiveFunctional, std::shared_ptr<Proposal>, std::shared_ptr<Regeneration>,
                    std::size_t, std::size_t, double, double, std::size_t>())
      .def("draw", streamed(draw_pool));
  py::class_<CyclesKernel, Kernel>(module, "CyclesKernel")
      .def(py::init<std::vector<PoolSettings>>());
  py::class_<RecordKernel, Kernel>(module, "RecordKernel")
      .def(py::init<Values, Counts, Values, std::size_t, std::vector<RecordKernel::Side>,
                    std::size_t>());
  module.def("trace", streamed(traced));
}

}  // namespace rarefit::bindings
