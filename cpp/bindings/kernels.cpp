#include <exception>

#include "bindings/bindings.hpp"
#include "model/kernel.hpp"
#include "sums/chain_sum.hpp"

namespace rarefit::bindings {
namespace {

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

void register_kernels(py::module_& module) {
  py::class_<Kernel>(module, "Kernel")
      .def_property_readonly("n_logs", &Kernel::n_logs)
      .def_property_readonly("n_counts", &Kernel::n_counts)
      .def_property_readonly("bundle", &Kernel::bundle)
      .def("run", run_replicates);
  module.def("sum_along", streamed(sum_along));
}

}  // namespace rarefit::bindings
