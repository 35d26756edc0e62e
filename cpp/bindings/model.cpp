#include <algorithm>
#include <cstring>

#include "bindings/bindings.hpp"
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

// Compiled code that explains a failure by running the same block through Python.
class ReplayedFunction final : public CompiledFunction {
 public:
  ReplayedFunction(std::size_t rows, bool finite, std::uintptr_t code, std::uintptr_t arguments,
                   py::object replay, py::object owner)
      : CompiledFunction(rows, finite, reinterpret_cast<Pointer>(code),
                         reinterpret_cast<const void*>(arguments)),
        replay_(std::move(replay)),
        owner_(std::move(owner)) {}

 private:
  void explain(const Block& block, std::size_t lane) const override {
    call_python(replay_, rows(), block);
    CompiledFunction::explain(block, lane);
  }
  py::object replay_, owner_;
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

// The block's rows, run unchecked; None if the model raised. z is as for call_python.
py::object try_block(const BlockFunction& function, const Array<>& x, const py::array& z,
                     std::size_t lanes) {
  const auto stride = static_cast<std::size_t>(x.shape(1));
  Array<> out({function.rows(), stride}), noise;
  const Token token;
  UserGenerator generator{};
  const auto dim = static_cast<std::size_t>(x.shape(0));
  double* to = out.mutable_data();
  Block block{lanes, stride, dim, 0, x.data(), nullptr, nullptr, to, nullptr, &token};
  if (z.ndim() == 1) {
    require(z.nbytes() == sizeof generator, "z must be the state of a generator");
    std::memcpy(static_cast<void*>(&generator), z.data(), sizeof generator);
    block.generator = &generator;
  } else {
    noise = z.cast<Array<>>();
    require(noise.shape(1) == x.shape(1), "x and z must have the block's stride");
    block.noise_dim = static_cast<std::size_t>(noise.shape(0));
    block.z = noise.data();
  }
  require(lanes <= stride, "too many lanes");
  return function.run(block) ? py::object(out) : py::none();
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

  py::class_<BlockFunction, Function>(module, "BlockFunction").def("try_block", try_block);
  module.def("python_function", make<PythonFunction, std::size_t, bool, py::object>);
  module.def("compiled_function", make<ReplayedFunction, std::size_t, bool, std::uintptr_t,
                                       std::uintptr_t, py::object, py::object>);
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
