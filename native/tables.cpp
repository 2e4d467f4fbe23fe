// The tables of what states saw: a row per track, a column per state. NumPy would copy them twice for each new state.
#include "arrays.hpp"

namespace vection {
namespace {

using Table = nb::ndarray<const float, nb::shape<-1, -1, -1>, nb::device::cpu>;  // its rows may lie apart

void check(const Table& table, const In<int64_t, -1>& rows) {
  const bool packed = (table.shape(2) == 1 || table.stride(2) == 1) &&
                      (table.shape(1) == 1 || table.stride(1) == static_cast<int64_t>(table.shape(2)));
  require(packed || !table.size(), "a row of the table must be contiguous");
  for (size_t i = 0; i < rows.shape(0); ++i)
    require(static_cast<size_t>(rows(i)) < table.shape(0), "a row is not in the table");
}

Out<float> grow(Table table, In<int64_t, -1> kept, uint32_t born, float filling) {
  check(table, kept);
  const size_t count = kept.shape(0) + born, old = table.shape(1) * table.shape(2), length = old + table.shape(2);
  auto grown = blank<float>({count, table.shape(1) + 1, table.shape(2)});
  for (size_t i = 0; i < count; ++i) {
    float* row = grown.data() + i * length;
    std::fill(i < kept.shape(0) ? std::copy_n(table.data() + kept(i) * table.stride(0), old, row) : row, row + length,
              filling);
  }
  return grown;
}

// A row's weights count from its column `first` until its column `end`.
auto weights_during(Table table, In<int64_t, -1> rows, In<int64_t, -1> first, In<int64_t, -1> end) {
  check(table, rows);
  const size_t count = rows.shape(0), states = table.shape(1), cameras = table.shape(2);
  require(first.shape(0) == count && end.shape(0) == count && cameras > 0, "each row needs its columns");
  auto weights = zeros<float>({count, states, cameras});
  auto witnesses = zeros<int64_t>({states});
  for (size_t i = 0; i < count; ++i) {
    const float* row = table.data() + rows(i) * table.stride(0);
    for (int64_t state = std::max<int64_t>(first(i), 0); state < std::min<int64_t>(end(i), states); ++state) {
      for (size_t k = state * cameras; k < (state + 1) * cameras; ++k)
        weights.data()[i * states * cameras + k] = row[k];
      witnesses.data()[state] += row[state * cameras] > 0;
    }
  }
  return std::tuple(weights, witnesses);
}

Out<int64_t> states_seen(Table table, In<int64_t, -1> rows, size_t states) {
  check(table, rows);
  const size_t all = table.shape(1), cameras = table.shape(2);
  auto counts = zeros<int64_t>({rows.shape(0)});
  for (size_t i = 0; i < rows.shape(0) && cameras; ++i) {
    const float* row = table.data() + rows(i) * table.stride(0);
    for (size_t state = all - std::min(states, all); state < all; ++state) counts.data()[i] += row[state * cameras] > 0;
  }
  return counts;
}

}  // namespace

void bind_tables(nb::module_& m) {
  m.def("grow", grow);
  m.def("weights_during", weights_during);
  m.def("states_seen", states_seen);
}

}  // namespace vection
