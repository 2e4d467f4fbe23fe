// Matching binary descriptors.
#include <array>
#include <bit>
#include <vector>

#include "arrays.hpp"
#include "lanes.hpp"

namespace vection {
namespace {

Out<int64_t> mutual_nearest(In<uint8_t, -1, 32> wanted, In<uint8_t, -1, 32> known, int max_bits) {
  using Bits = std::array<uint64_t, 4>;
  struct Nearest {
    int bits;
    size_t row;
  };
  const Nearest none{std::clamp(max_bits, -1, 256) + 1, SIZE_MAX};
  std::vector<Nearest> of_wanted(wanted.shape(0), none), of_known(known.shape(0), none);
  std::vector<int64_t> pairs;
  {
    nb::gil_scoped_release released;
    for (size_t i = 0; i < of_wanted.size(); ++i) {
      const auto a = load<Bits>(wanted.data() + 32 * i);
      for (size_t j = 0; j < of_known.size(); ++j) {
        const auto b = load<Bits>(known.data() + 32 * j);
        const int bits = std::popcount(a[0] ^ b[0]) + std::popcount(a[1] ^ b[1]) + std::popcount(a[2] ^ b[2]) +
                         std::popcount(a[3] ^ b[3]);
        if (bits >= none.bits) continue;
        if (bits < of_wanted[i].bits) of_wanted[i] = {bits, j};
        if (bits < of_known[j].bits) of_known[j] = {bits, i};
      }
    }
    for (size_t i = 0; i < of_wanted.size(); ++i) {
      const size_t j = of_wanted[i].row;
      if (j != SIZE_MAX && of_known[j].row == i) pairs.push_back(i), pairs.push_back(j);
    }
  }
  auto rows = blank<int64_t>({pairs.size() / 2, 2});
  std::copy(pairs.begin(), pairs.end(), rows.data());
  return rows;
}

}  // namespace

void bind_descriptors(nb::module_& m) { m.def("mutual_nearest", mutual_nearest); }

}  // namespace vection
