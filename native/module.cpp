// vection._native: the hot loops. src/vection/_native.pyi documents each function.
#include "arrays.hpp"

namespace vection {
void bind_so3(nb::module_&);
void bind_lens(nb::module_&);
}  // namespace vection

NB_MODULE(_native, m) {
  vection::bind_so3(m);
  vection::bind_lens(m);
}
