// An image at half its size.
#include <vector>

#include "image.hpp"

namespace vection {
namespace {

int mirrored(int index, int size) {
  while (index < 0 || index >= size) index = index < 0 ? -index : 2 * size - 2 - index;
  return index;
}

// The same numbers as OpenCV's pyrDown, which widens to 32 bits. The sums fit in 16, and twice as many go at a time.
Out<uint8_t> halve(Grey grey) {
  const Image image(grey);
  const int width = image.width, columns = (width + 1) / 2, rows = (image.height + 1) / 2;
  auto half = blank<uint8_t>({static_cast<size_t>(rows), static_cast<size_t>(columns)});
  // The sums down the even and the odd columns, with one to spare at either end.
  std::vector<uint16_t> sums(2 * (columns + 2));
  uint16_t *const even = sums.data() + 1, *const odd = even + columns + 2;
  for (int row = 0; row < rows; ++row) {
    const auto line = [&](int offset) { return image.pixels + mirrored(2 * row + offset, image.height) * width; };
    const uint8_t *a = line(-2), *b = line(-1), *c = line(0), *d = line(1), *e = line(2);
    const auto down = [&](int x) { return static_cast<uint16_t>(a[x] + e[x] + 4 * (b[x] + d[x]) + 6 * c[x]); };
#pragma omp simd
    for (int x = 0; x < width / 2; ++x) {  // two pixels a load; little-endian
      const uint16_t p = load<uint16_t>(a + 2 * x), q = load<uint16_t>(b + 2 * x), r = load<uint16_t>(c + 2 * x);
      const uint16_t s = load<uint16_t>(d + 2 * x), t = load<uint16_t>(e + 2 * x);
      const uint16_t high = (p >> 8) + (t >> 8) + 4 * ((q >> 8) + (s >> 8)) + 6 * (r >> 8);
      odd[x] = high, even[x] = p + t + 4 * (q + s) + 6 * r - (high << 8);
    }
    for (const int x : {-1, columns - 1, columns}) {
      even[x] = down(mirrored(2 * x, width)), odd[x] = down(mirrored(2 * x + 1, width));
    }
    uint8_t* out = half.data() + row * columns;
#pragma omp simd
    for (int x = 0; x < columns; ++x) {
      out[x] = static_cast<uint16_t>(even[x - 1] + even[x + 1] + 4 * (odd[x - 1] + odd[x]) + 6 * even[x] + 128) >> 8;
    }
  }
  return half;
}

}  // namespace

void bind_pyramid(nb::module_& m) { m.def("halve", halve); }

}  // namespace vection
