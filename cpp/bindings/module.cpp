#include "bindings/bindings.hpp"

PYBIND11_MODULE(_core, module) {
  module.doc() = "The compiled kernels of rarefit. Private: _core.pyi describes them.";
  rarefit::bindings::register_random(module);
  rarefit::bindings::register_model(module);
  rarefit::bindings::register_program(module);
  rarefit::bindings::register_twist(module);
  rarefit::bindings::register_learning(module);
  rarefit::bindings::register_splitting(module);
  rarefit::bindings::register_finite(module);
  rarefit::bindings::register_jumps(module);
  rarefit::bindings::register_sums(module);
  rarefit::bindings::register_heavy(module);
  rarefit::bindings::register_subset(module);
  rarefit::bindings::register_smc(module);
  rarefit::bindings::register_regression(module);
  rarefit::bindings::register_samplers(module);
}
