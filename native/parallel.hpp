// Sharing a loop with a second core.
#pragma once

#include <functional>

#include "arrays.hpp"

namespace vection {

void share(size_t count, const std::function<void(size_t)>& work);

// Calls `work(i)` for each item; without the GIL, unless they are few. It must not throw, and no item may depend on
// another, so the result is the same whichever thread took which.
template <typename Work>
void for_each(size_t count, size_t at_a_time, Work work) {
  share((count + at_a_time - 1) / at_a_time, [&](size_t part) {
    for (size_t i = part * at_a_time; i < std::min(count, (part + 1) * at_a_time); ++i) work(i);
  });
}

}  // namespace vection
