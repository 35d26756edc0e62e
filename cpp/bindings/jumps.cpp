#include <stdexcept>
#include <tuple>

#include "bindings/bindings.hpp"
#include "finite/listing.hpp"
#include "model/gillespie.hpp"

namespace rarefit::bindings {
namespace {

using Texts = std::vector<std::string>;

// Of a chain that only gives a block its shape.
struct NoStep final : BlockFunction {
  explicit NoStep(std::size_t dim) : BlockFunction(dim, true) {}
  bool run(const Block&) const override { throw std::logic_error("a process has no steps"); }
};

Function mass_action(const Values& constants, const Array<std::uint64_t>& reactants,
                     const std::vector<Function>& functions) {
  require(reactants.ndim() == 2 && reactants.shape(0) == py::ssize_t(constants.size()) &&
              functions.size() == constants.size(),
          "each reaction needs its reactants, and a constant or a function");
  std::vector<MassAction::Reaction> reactions;
  for (std::size_t j = 0; j < constants.size(); ++j) {
    reactions.push_back({constants[j], {}, functions[j]});
    for (py::ssize_t k = 0; k < reactants.shape(1); ++k) {
      if (const auto count = reactants.at(j, k)) reactions.back().reactants.emplace_back(k, count);
    }
  }
  return std::make_shared<MassAction>(std::move(reactions));
}

// `firsts`, `columns` and `entries` are the jumps in compressed rows; or if `listed`, the
// destinations of each state.
Process process_of(Function rates, Values start, Counts firsts, const Counts& columns,
                   const Values& entries, bool listed, Texts species, Texts reactions) {
  require(rates && rates->rows() > 0 && !firsts.empty() && firsts.back() == columns.size() &&
              (listed || (entries.size() == columns.size() && firsts.size() == rates->rows() + 1)),
          "the jumps do not fit the rates");
  Process process{std::move(rates),   std::move(start),    std::move(firsts), {}, {},
                  std::move(species), std::move(reactions)};
  if (listed) process.destinations.assign(columns.begin(), columns.end());
  for (std::size_t i = 0; !listed && i < columns.size(); ++i) {
    process.changes.push_back({columns[i], entries[i]});
  }
  return process;
}

auto followed(Stream& stream, const Token& token, const JumpPassage& problem, Values paths,
              double most, const Values& durations) {
  const std::size_t dim = problem.chain.dim;
  require(paths.size() % dim == 0 && (durations.empty() || durations.size() * dim == paths.size()),
          "the paths do not fit the process");
  auto ends = Gillespie(problem, stream, token)
                  .follow(paths, most, durations.empty() ? nullptr : durations.data());
  return std::tuple(std::move(paths), std::move(ends));
}

// For each jump that can happen: the number of its path, its rate, and the path after it.
auto neighbours(const JumpPassage& problem, const Values& paths, const Token& token) {
  Stream stream({0, 0, 0}, 0);
  Gillespie gillespie(problem, stream, token);
  Particles& block = gillespie.particles;
  Counts owners;
  Values rates, reached;
  const std::size_t dim = block.dim, count = paths.size() / dim;
  for (std::size_t first = 0; first < count; first += block.size) {
    block.size = std::min(problem.chain.width, count - first);
    for (std::size_t i = 0; i < block.size; ++i) block.load(i, &paths[(first + i) * dim]);
    gillespie.find_rates();
    for (std::size_t i = 0; i < block.size; ++i) {
      for (std::size_t j = 0; j < problem.process.jumps(); ++j) {
        if (gillespie.rates[j * block.stride + i] == 0) continue;
        owners.push_back(first + i), rates.push_back(gillespie.rates[j * block.stride + i]);
        reached.insert(reached.end(), &paths[(first + i) * dim], &paths[(first + i) * dim] + dim);
        problem.process.jump(j, &reached[reached.size() - dim], 1);
      }
    }
  }
  return std::tuple(std::move(owners), std::move(rates), std::move(reached));
}

}  // namespace

void register_jumps(py::module_& module) {
  module.def("mass_action", mass_action);
  module.def("row_rates", [](std::size_t longest, Counts firsts, Values entries) -> Function {
    return std::make_shared<RowRates>(longest, std::move(firsts), std::move(entries));
  });
  py::class_<Process>(module, "Process")
      .def(py::init(&process_of))
      .def("scaled", [](Process process, std::vector<double> scales) {
        require(scales.size() == process.jumps(), "each jump needs a scale");
        process.scales = std::move(scales);
        return process;
      });
  py::class_<JumpPassage, FirstPassage>(module, "JumpPassage")
      .def(py::init([](const FirstPassage& sets, const Process& process, int goal, bool limited,
                       Function term, double low, double high) {
        require(sets.chain.dim == process.dim() + 2, "a path needs its time and its integral");
        return JumpPassage{sets, process, JumpPassage::Goal(goal), limited, term, low, high};
      }));
  module.def("skeleton", [](const JumpPassage& problem, double tick) {
    Chain chain = problem.chain;
    chain.step = std::make_shared<Skeleton>(problem, tick);
    return chain;
  });
  module.def("jump_block", [](const Process& process, std::size_t width, std::size_t stride) {
    require(width > 0 && stride >= simd::padded(width), "stride must cover the padded width");
    const std::size_t dim = process.dim() + 2;
    return Chain{std::make_shared<NoStep>(dim), dim, Noise::kGenerator, 0, width, stride};
  });
  module.def("neighbours", neighbours, py::call_guard<py::gil_scoped_release>());
  module.def("follow", streamed(followed));

  py::class_<Listing>(module, "Listing")
      .def(py::init<JumpPassage, double>())
      .def("grow", &Listing::grow, py::call_guard<py::gil_scoped_release>())
      .def("states", &Listing::states)
      .def("moves", [](const Listing& listing) {
        Listing::Moves moves = listing.moves();
        return std::tuple(std::move(moves.firsts), std::move(moves.columns),
                          std::move(moves.rates));
      });
}

}  // namespace rarefit::bindings
