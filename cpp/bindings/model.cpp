#include <algorithm>
#include <cstring>

#include "bindings/bindings.hpp"
#include "model/derived.hpp"
#include "model/exposed.hpp"
#include "model/functions.hpp"
#include "model/kernel.hpp"

namespace rarefit::bindings {
namespace {

// A copy, so that a user's function may keep or change what it is given.
Array<> copy_rows(const double* data, std::size_t rows, const Block& block) {
  Array<> array({rows, block.lanes});
  for (std::size_t j = 0; j < rows; ++j) {
    std::copy_n(data + j * block.stride, block.lanes, array.mutable_data() + j * block.lanes);
  }
  return array;
}

// Calls function(x, z, token), which checks its own result. For a simulator that draws its own
// numbers z is the generator's state, and the function updates it.
void call_python(const py::object& function, std::size_t rows, const Block& block) {
  py::gil_scoped_acquire gil;
  constexpr py::ssize_t kWords = sizeof(UserGenerator) / sizeof(std::uint64_t);
  py::array z = block.generator ? py::array(Array<std::uint64_t>(kWords))
                                : py::array(copy_rows(block.z, block.noise_dim, block));
  if (block.generator) std::memcpy(z.mutable_data(), block.generator, sizeof(UserGenerator));
  const py::object result = function(copy_rows(block.x, block.dim, block), z,
                                     py::cast(block.token, py::return_value_policy::reference));
  block.token->check();
  const auto out = result.cast<Array<>>();
  require(static_cast<std::size_t>(out.size()) == rows * block.lanes, "result of the wrong size");
  for (std::size_t j = 0; j < rows; ++j) {
    std::copy_n(out.data() + j * block.lanes, block.lanes, block.out + j * block.stride);
  }
  if (block.generator) {
    std::memcpy(static_cast<void*>(block.generator), z.data(), sizeof(UserGenerator));
  }
}

// Python owns every function, and drops it only while holding the GIL.
class PythonFunction final : public BlockFunction {
 public:
  PythonFunction(std::size_t rows, bool finite, py::object function)
      : BlockFunction(rows, finite), function_(std::move(function)) {}
  bool run(const Block& block) const override {
    call_python(function_, rows(), block);
    return true;
  }

 private:
  py::object function_;
};

// Compiled code under Python's supervision (_compile/supervisor.py). Python gets each block that
// the code gives up on, and a few lanes of the others to compare.
class SupervisedFunction final : public BlockFunction {
 public:
  SupervisedFunction(std::size_t rows, bool finite, std::shared_ptr<MachineCode> code,
                     const py::object& supervisor)
      : BlockFunction(rows, finite),
        code_(std::move(code)),
        settle_(supervisor.attr("settle")),
        audit_(supervisor.attr("audit")) {}

  bool run(const Block& block) const override {
    UserGenerator before{};
    if (block.generator) before = *block.generator;
    if ((*code_)(block) != 0) {
      if (block.generator) *block.generator = before;
      call_python(settle_, rows(), block);
    } else if (const auto lanes = sampler_.pick(block); !lanes.empty()) {
      audit(block, lanes, before);
    }
    return true;
  }

  bool attempt(const Block& block) const override { return (*code_)(block) == 0; }

 private:
  void audit(const Block& block, const std::vector<std::size_t>& lanes,
             UserGenerator generator) const {
    const auto gathered = [&](const double* data, std::size_t count) {
      Values values;
      for (std::size_t j = 0; j < count; ++j) {
        for (const std::size_t lane : lanes) values.push_back(data[j * block.stride + lane]);
      }
      return values;
    };
    const Values x = gathered(block.x, block.dim), z = gathered(block.z, block.noise_dim);
    Values out(rows() * lanes.size());
    call_python(audit_, rows(),
                {lanes.size(), lanes.size(), block.dim, block.noise_dim, x.data(), z.data(),
                 block.generator ? &generator : nullptr, out.data(), nullptr, block.token});
  }

  void explain(const Block& block, std::size_t lane) const override {
    call_python(settle_, rows(), block);
    BlockFunction::explain(block, lane);
  }

  std::shared_ptr<MachineCode> code_;
  py::object settle_, audit_;
  mutable LaneSampler sampler_;
};

// Compiled code whose results nobody checks. `build` holds all that it points to.
class UncheckedFunction final : public BlockFunction {
 public:
  UncheckedFunction(std::size_t rows, std::shared_ptr<MachineCode> code, py::object build)
      : BlockFunction(rows, false), code_(std::move(code)), build_(std::move(build)) {}
  bool run(const Block& block) const override { return (*code_)(block) == 0; }

 private:
  void explain(const Block&, std::size_t) const override {}  // NaN passes too

  std::shared_ptr<MachineCode> code_;
  py::object build_;
};

Function euler_step(Function drift, double dt, Function diffusion, const Counts& rows,
                    const Counts& noises, const Counts& entries, const Values& coefficients) {
  std::vector<EulerStep::Term> terms;
  for (std::size_t t = 0; t < coefficients.size(); ++t) {
    terms.push_back({rows.at(t), noises.at(t), entries.at(t), coefficients[t]});
  }
  return std::make_shared<EulerStep>(std::move(drift), dt, std::move(diffusion), std::move(terms));
}

template <class Kind, class... Args>
Function make(Args... args) {
  return std::make_shared<Kind>(std::move(args)...);
}

// The code's status, and its rows for the block. z is as for call_python, but is left as it is.
py::tuple attempt(const MachineCode& code, const Array<>& x, const py::array& z, std::size_t rows,
                  std::size_t stride) {
  const auto lanes = static_cast<std::size_t>(x.shape(1));
  require(lanes <= stride, "too many lanes");
  const auto spaced = [&](const Array<>& given) {
    require(given.ndim() == 2 && given.shape(1) == x.shape(1), "x and z must have the same lanes");
    Values values(static_cast<std::size_t>(given.shape(0)) * stride);
    for (std::size_t j = 0; j * stride < values.size(); ++j) {
      std::copy_n(given.data() + j * lanes, lanes, values.data() + j * stride);
    }
    return values;
  };
  const Values states = spaced(x), noise = z.ndim() == 1 ? Values() : spaced(z.cast<Array<>>());
  Values out(rows * stride);
  UserGenerator generator{};
  Block block{lanes,        stride,  0,          0,       states.data(),
              noise.data(), nullptr, out.data(), nullptr, nullptr};
  if (z.ndim() == 1) {
    require(z.nbytes() == sizeof generator, "z must be the state of a generator");
    std::memcpy(static_cast<void*>(&generator), z.data(), sizeof generator);
    block.generator = &generator;
  }
  const std::int32_t status = code(block);
  return py::make_tuple(status, copy_rows(out.data(), rows, block));
}

// For numpy.random.Generator, which draws from a copy of this state.
py::capsule bits_at(const Array<std::uint64_t>& words) {
  struct Held {
    BitGenerator bits;
    UserGenerator user;
  };
  require(words.nbytes() == sizeof(UserGenerator) && words.at(6) <= UserGenerator::kPresets,
          "z must be the state of a generator");
  auto* held = new Held{};
  std::memcpy(static_cast<void*>(&held->user), words.data(), sizeof(UserGenerator));
  held->bits = BitGenerator::of(&held->user);
  return py::capsule(held, "BitGenerator", [](PyObject* capsule) {
    delete static_cast<Held*>(PyCapsule_GetPointer(capsule, "BitGenerator"));
  });
}

// Returns the complete rows. An exception that strikes after some of them waits for the next call,
// which starts at the same bundle and meets it again, so no finished work is lost.
py::tuple run_replicates(const Kernel& kernel, const Key& key, std::uint64_t first,
                         std::size_t count, const Token& token) {
  const std::size_t rows = count * kernel.bundle();
  Values logs(rows * kernel.n_logs()), counts(rows * kernel.n_counts());
  std::size_t done = 0;
  try {
    py::gil_scoped_release release;
    kernel.run(key, first, count, token, logs.data(), counts.data(), done);
  } catch (const Cancelled&) {
  } catch (const std::exception&) {
    if (done == 0) throw;
  }
  done *= kernel.bundle();
  return py::make_tuple(Array<>({done, kernel.n_logs()}, logs.data()),
                        Array<>({done, kernel.n_counts()}, counts.data()));
}

}  // namespace

void register_model(py::module_& module) {
  static const py::handle cancelled = py::exception<Cancelled>(module, "Cancelled").release();
  py::register_exception_translator([](std::exception_ptr thrown) {
    try {
      std::rethrow_exception(thrown);
    } catch (const Cancelled&) {
      py::set_error(cancelled, "the run was cancelled");
    } catch (const ModelFault& fault) {
      py::set_error(py::module_::import("rarefit._errors").attr("ModelError"), fault.what());
    }
  });

  py::class_<Token>(module, "Token")
      .def(py::init<>())
      .def("cancel", &Token::cancel)
      .def_property_readonly("cancelled", &Token::cancelled);

  py::class_<MachineCode, std::shared_ptr<MachineCode>>(module, "MachineCode")
      .def(py::init([](std::uintptr_t code, std::uintptr_t arguments) {
        return std::make_shared<MachineCode>(reinterpret_cast<MachineCode::Pointer>(code),
                                             reinterpret_cast<const void*>(arguments));
      }))
      .def("attempt", attempt)
      .def("adopt", &MachineCode::adopt);
  py::class_<BlockFunction, Function>(module, "BlockFunction");
  module.def("python_function", make<PythonFunction, std::size_t, bool, py::object>);
  module.def("supervised_function",
             make<SupervisedFunction, std::size_t, bool, std::shared_ptr<MachineCode>, py::object>);
  module.def("unchecked_function",
             make<UncheckedFunction, std::size_t, std::shared_ptr<MachineCode>, py::object>);
  module.def("bits_at", bits_at);
  module.attr("generator_words") = sizeof(UserGenerator) / sizeof(std::uint64_t);
  module.attr("exposed_words") = ExposedStep::kWords;
  module.def("exposed", [](Chain chain) {
    require(chain.noise == Noise::kGenerator, "only a simulator's draws can be exposed");
    chain.step = std::make_shared<ExposedStep>(chain.step);
    chain.noise = Noise::kUniform, chain.noise_dim = ExposedStep::kNoises;
    return chain;
  });
  module.def("restarted", [](Chain chain, Function observable, double target, Values start) {
    require(start.size() == chain.dim, "the start must be a state");
    chain.step = std::make_shared<RestartedStep>(chain.step, observable, target, std::move(start));
    return chain;
  });
  module.def("summed", [](Chain chain, Function term) {
    chain.step = std::make_shared<SummedStep>(chain.step, term);
    chain.dim = chain.step->rows();
    return chain;
  });
  module.def("sum_reading", make<SumReading, double, double, double>);
  module.def("inside_term", make<InsideTerm, Function, double, double>);
  module.def("misses_reading", make<MissesReading>);
  module.def("clocked_step", make<ClockedStep, Function, double, double, bool>);
  module.def("euler_step", euler_step);
  module.def("finite_step", make<FiniteStep, std::vector<std::int64_t>, Values, Values>);
  module.def("table_function", make<TableFunction, Values>);

  py::class_<Applied>(module, "Applied")
      .def(py::init<Function, std::size_t, std::size_t>())
      .def("__call__", [](const Applied& applied, const Array<>& states, const Token& token) {
        require(static_cast<std::size_t>(states.shape(1)) == applied.dim(), "wrong state size");
        const auto count = static_cast<std::size_t>(states.shape(0));
        Array<> out({count, applied.rows()});
        {
          py::gil_scoped_release release;
          applied(states.data(), count, token, out.mutable_data());
        }
        return out;
      });

  py::enum_<Noise>(module, "Noise")
      .value("normal", Noise::kNormal)
      .value("uniform", Noise::kUniform)
      .value("rng", Noise::kGenerator);
  py::class_<Chain>(module, "Chain")
      .def(py::init([](Function step, std::size_t dim, Noise noise, std::size_t noise_dim,
                       std::size_t width, std::size_t stride) {
        require(step && step->rows() == dim, "step must return one row for each coordinate");
        require(width > 0 && stride >= simd::padded(width), "stride must cover the padded width");
        return Chain{std::move(step), dim, noise, noise_dim, width, stride};
      }));
  py::class_<Kernel>(module, "Kernel")
      .def_property_readonly("n_logs", &Kernel::n_logs)
      .def_property_readonly("n_counts", &Kernel::n_counts)
      .def_property_readonly("bundle", &Kernel::bundle)
      .def("run", run_replicates);
}

}  // namespace rarefit::bindings
