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
  nb::gil_scoped_release released;
  std::vector<uint16_t> padded(width + 6);
  uint16_t* const sums = padded.data() + 2;
  for (int row = 0; row < rows; ++row) {
    const auto line = [&](int offset) { return image.pixels + mirrored(2 * row + offset, image.height) * width; };
    const uint8_t *a = line(-2), *b = line(-1), *c = line(0), *d = line(1), *e = line(2);
#pragma omp simd
    for (int x = 0; x < width; ++x) sums[x] = static_cast<uint16_t>(a[x] + e[x] + 4 * (b[x] + d[x]) + 6 * c[x]);
    for (const int x : {-2, -1, width, width + 1}) sums[x] = sums[mirrored(x, width)];
    uint8_t* out = half.data() + row * columns;
#pragma omp simd
    for (int x = 0; x < columns; ++x) {
      const uint16_t* s = sums + 2 * x;
      out[x] = static_cast<uint8_t>(static_cast<uint16_t>(s[-2] + s[2] + 4 * (s[-1] + s[1]) + 6 * s[0] + 128) >> 8);
    }
  }
  return half;
}

}  // namespace

void bind_pyramid(nb::module_& m) { m.def("halve", halve); }

}  // namespace vection
