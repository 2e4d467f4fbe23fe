#pragma once
#include "arrays.hpp"
namespace vection {
template <typename Work>
void for_each(size_t count, Work work) {
  nb::gil_scoped_release released;
  for (size_t i = 0; i < count; ++i) work(i);
}
}
