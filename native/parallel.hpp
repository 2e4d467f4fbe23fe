// Sharing a loop with a second core.
#pragma once

#include <functional>

#include "arrays.hpp"

namespace vection {

// Calls `work(i)` for each part; if there are several, without the GIL. Check arguments first, since an exception
// here ends the process. No part may depend on another, so the result is the same whichever thread took which.
void share(size_t parts, const std::function<void(size_t)>& work);

// The same for small items. A few are not worth waking a thread for.
template <typename Work>
void for_each(size_t count, size_t at_a_time, Work work) {
  const size_t parts = count < 4 * at_a_time ? 1 : count / at_a_time;
  share(parts, [&](size_t part) {
    for (size_t i = part * count / parts; i < (part + 1) * count / parts; ++i) work(i);
  });
}

}  // namespace vection
