// IMU preintegration, and the prediction error of MC-VIO's Eq. 5. Nine-vectors are ordered turn, position, velocity.
#include "so3.hpp"

namespace vection {
namespace {

constexpr double END_S = 0.02;

// The mean reading near one end of the samples. A single one would be mostly vibration.
Vec<6> reading_near(const double* seconds, const double* readings, size_t count, double end) {
  Vec<6> sum = Vec<6>::Zero();
  int taken = 0;
  for (size_t i = 0; i < count; ++i) {
    if (std::abs(seconds[i] - end) < END_S) sum += item<6>(readings, i), ++taken;
  }
  return sum / taken;
}

// The samples between two times, in seconds from the first, with the readings at both ends interpolated; past the
// last sample, it is held. Also the time between the samples on either side of each step.
auto samples_between(In<int64_t, -1> t_ns, In<double, -1, 6> readings, int64_t start_ns, int64_t end_ns) {
  const size_t count = t_ns.shape(0);
  require(count > 0 && readings.shape(0) == count, "each of some samples needs a reading");
  const int64_t* times = t_ns.data();
  const size_t first = std::upper_bound(times, times + count, start_ns) - times;
  const size_t end = std::lower_bound(times + first, times + count, end_ns) - times, steps = end - first + 1;
  const auto since = [&](int64_t time) { return static_cast<int64_t>(static_cast<uint64_t>(time) - start_ns) / 1e9; };
  const auto reading_at = [&](double time, size_t next) -> Vec<6> {
    if (next == 0 || next == count) return item<6>(readings.data(), next ? next - 1 : 0);
    const double before = since(times[next - 1]), share = (time - before) / (since(times[next]) - before);
    return item<6>(readings.data(), next - 1) +
           share * (item<6>(readings.data(), next) - item<6>(readings.data(), next - 1));
  };
  auto seconds = blank<double>({steps + 1}), values = blank<double>({steps + 1, 6}), gaps = blank<double>({steps, 1});
  seconds.data()[0] = 0, item<6>(values.data()) = reading_at(0, first);
  seconds.data()[steps] = since(end_ns), item<6>(values.data(), steps) = reading_at(since(end_ns), end);
  for (size_t i = first; i <= end; ++i) {
    gaps.data()[i - first] = since(i < count ? times[i] : end_ns) - since(i ? times[i - 1] : start_ns);
    if (i < end)
      seconds.data()[i - first + 1] = since(times[i]),
                                 item<6>(values.data(), i - first + 1) = item<6>(readings.data(), i);
  }
  return std::tuple(seconds, values, gaps);
}

// Midpoint integration of Eq. 3 in the frame of the first sample, without gravity, with Eq. 4 for its errors.
// The bias Jacobian has a seventh column, for taking the samples that much later.
auto preintegrate(In<double, -1> seconds, In<double, -1, 6> readings, In<double, 6> bias, In<double, -1, 2> densities) {
  const size_t count = seconds.shape(0);
  require(count >= 1 && readings.shape(0) == count && densities.shape(0) == count - 1,
          "each sample needs a reading, and each step its noise");
  auto delta_out = zeros<double>({5, 3}), d_bias_out = zeros<double>({9, 7}), covariance_out = zeros<double>({9, 9});
  Mat<3> R = Mat<3>::Identity();
  Vec<3> position = Vec<3>::Zero(), velocity = Vec<3>::Zero();
  Mat<9, 6> d_bias = Mat<9, 6>::Zero();
  Mat<9> covariance = Mat<9>::Zero();
  for (size_t i = 1; i < count; ++i) {
    const double dt = seconds(i) - seconds(i - 1);
    const Vec<6> before = item<6>(readings.data(), i - 1) - item<6>(bias.data());
    const Vec<6> after = item<6>(readings.data(), i) - item<6>(bias.data());
    const Vec<3> turn = (before.head<3>() + after.head<3>()) * dt / 2;
    const Mat<3> R_next = R * so3_exp(turn), d_turn = -R_next * right_jacobian(turn) * dt;
    const Vec<3> force_after = R_next * after.tail<3>(), force = (R * before.tail<3>() + force_after) / 2;

    // Errors of the turn are in the first sample's frame, so a step changes only the other two rows.
    const Mat<3> d_force = -skew(force);
    const auto advance = [&](auto&& rows) {
      const auto gain = (d_force * rows.template topRows<3>() * dt).eval();
      rows.template middleRows<3>(3) += (rows.template bottomRows<3>() + gain / 2) * dt;
      rows.template bottomRows<3>() += gain;
    };
    advance(d_bias);
    Mat<3, 6> d_push;
    d_push << -skew(force_after) * d_turn * dt / 2, -(R + R_next) * dt / 2;
    d_bias.topLeftCorner<3, 3>() += d_turn;
    d_bias.middleRows<3>(3) += d_push * dt / 2;
    d_bias.bottomRows<3>() += d_push;

    advance(covariance);
    advance(covariance.transpose());
    const double gyro = std::pow(densities(i - 1, 0), 2) * dt, accel = std::pow(densities(i - 1, 1), 2) * dt;
    for (int axis = 0; axis < 3; ++axis) {
      covariance(axis, axis) += gyro;
      covariance(3 + axis, 3 + axis) += accel * dt * dt / 3;
      covariance(3 + axis, 6 + axis) += accel * dt / 2;
      covariance(6 + axis, 3 + axis) += accel * dt / 2;
      covariance(6 + axis, 6 + axis) += accel;
    }

    position += (velocity + force * dt / 2) * dt;
    velocity += force * dt;
    R = R_next;
  }
  item<5, 3>(delta_out.data()) << R, position.transpose(), velocity.transpose();
  const double start = seconds(0), end = seconds(count - 1);
  const Vec<6> first = reading_near(seconds.data(), readings.data(), count, start) - item<6>(bias.data());
  const Vec<6> last = reading_near(seconds.data(), readings.data(), count, end) - item<6>(bias.data());
  Vec<9> d_clock;
  d_clock << R * last.head<3>() - first.head<3>(),
      velocity - first.tail<3>() * (end - start) - first.head<3>().cross(position),
      R * last.tail<3>() - first.tail<3>() - first.head<3>().cross(velocity);
  item<9, 7>(d_bias_out.data()) << d_bias, d_clock;
  item<9, 9>(covariance_out.data()) = covariance;
  return std::tuple(delta_out, d_bias_out, covariance_out);
}

// Where the IMU says that a state has got to.
auto imu_predict(In<double, 4, 4> pose, In<double, 10> motion, In<double, 3> gravity, double seconds,
                 In<double, 5, 3> delta_in, In<double, 7> bias, In<double, 9, 7> d_bias) {
  const auto T = item<4, 4>(pose.data());
  const auto from = item<10>(motion.data());
  const auto delta = item<5, 3>(delta_in.data());
  const Mat<3> R = T.topLeftCorner<3, 3>();
  const Vec<3> fallen = item<3>(gravity.data()) * seconds;
  const Vec<9> correction = item<9, 7>(d_bias.data()) * (from.tail<7>() - item<7>(bias.data()));
  const Vec<3> moved =
      R * (delta.row(3).transpose() + correction.segment<3>(3)) + (from.head<3>() + fallen / 2) * seconds;
  auto pose_out = blank<double>({4, 4}), motion_out = blank<double>({10});
  item<4, 4>(pose_out.data()) << R * so3_exp(correction.head<3>()) * delta.topRows<3>(), T.col(3).head<3>() + moved, 0,
      0, 0, 1;
  item<10>(motion_out.data()) << from.head<3>() + fallen + R * (delta.row(4).transpose() + correction.tail<3>()),
      from.tail<7>();
  return std::tuple(pose_out, motion_out);
}

// Where the parts of `Preintegration.packed` begin, after its seconds; and its length.
constexpr int BIAS = 1, DELTA = BIAS + 7, D_BIAS = DELTA + 15, COVARIANCE = D_BIAS + 63, WALK = COVARIANCE + 81,
              LINK = WALK + 7;

// Divides by the Cholesky factor of the link's covariance, which it finds row by row.
void whiten(const double* link, double* error, Eigen::Map<Mat<16, 32>> J) {
  Mat<9> L = item<9, 9>(link + COVARIANCE);
  for (int row = 0; row < 16; ++row) {
    for (int earlier = 0; row < 9 && earlier < row; ++earlier) {
      for (int k = 0; k < earlier; ++k) L(row, earlier) -= L(row, k) * L(earlier, k);
      const double factor = L(row, earlier) /= L(earlier, earlier);
      L(row, row) -= factor * factor, error[row] -= factor * error[earlier], J.row(row) -= factor * J.row(earlier);
    }
    const double sigma = row < 9 ? L(row, row) = std::sqrt(L(row, row)) : std::sqrt(link[WALK + row - 9]);
    error[row] /= sigma, J.row(row) *= 1 / sigma;
  }
}

// A state's step is its turn and shift in the world, then velocity, and the biases of gyro, accelerometer and clock.
// Errors are in standard deviations.
auto imu_errors(In<double, -1, 4, 4> poses, In<double, -1, 10> motions, In<double, 3> gravity_in,
                In<double, -1, LINK> links) {
  const size_t count = links.shape(0);
  require(poses.shape(0) == count + 1 && motions.shape(0) == count + 1,
          "each pair of neighbouring states needs one link");
  auto errors = blank<double>({count, 16}), jacobians = zeros<double>({count, 16, 32});
  const Vec<3> gravity = item<3>(gravity_in.data());
  for (size_t i = 0; i < count; ++i) {
    const auto T_from = item<4, 4>(poses.data(), i), T_to = item<4, 4>(poses.data(), i + 1);
    const auto from = item<10>(motions.data(), i), to = item<10>(motions.data(), i + 1);
    const double *link = links.data() + i * LINK, dt = link[0];
    const auto delta = item<5, 3>(link + DELTA);
    const auto d_bias = item<9, 7>(link + D_BIAS);
    const Vec<9> correction = d_bias * (from.tail<7>() - item<7>(link + BIAS));
    const Mat<3> back = T_from.topLeftCorner<3, 3>().transpose();
    const Vec<3> moved = (T_to.col(3) - T_from.col(3)).head<3>() - (from.head<3>() + gravity * dt / 2) * dt;
    const Vec<3> gained = to.head<3>() - from.head<3>() - gravity * dt;
    const Mat<3> turned = so3_exp(correction.head<3>()) * delta.topRows<3>();
    const Vec<3> turn = so3_log(back * T_to.topLeftCorner<3, 3>() * turned.transpose());
    item<16>(errors.data(), i) << turn, back * moved - delta.row(3).transpose() - correction.segment<3>(3),
        back * gained - delta.row(4).transpose() - correction.tail<3>(), to.tail<7>() - from.tail<7>();

    auto J = item<16, 32>(jacobians.data(), i);
    const Mat<3> d_log = right_jacobian(turn).inverse();
    J.block<3, 3>(0, 16) = d_log.transpose() * back;
    J.block<3, 3>(0, 0) = -J.block<3, 3>(0, 16);
    J.block<3, 7>(0, 9) = -d_log * right_jacobian(-correction.head<3>()) * d_bias.topRows<3>();
    J.block<3, 9>(3, 0) << back * skew(moved), -back, -back * dt;
    J.block<3, 3>(3, 19) = back;
    J.block<3, 9>(6, 0) << back * skew(gained), Mat<3>::Zero(), -back;
    J.block<3, 3>(6, 22) = back;
    J.block<6, 7>(3, 9) = -d_bias.bottomRows<6>();
    J.block<7, 7>(9, 9) = -Mat<7>::Identity();
    J.block<7, 7>(9, 25) = Mat<7>::Identity();
    whiten(link, errors.data() + 16 * i, J);
  }
  return std::tuple(errors, jacobians);
}

}  // namespace

void bind_imu(nb::module_& m) {
  m.def("samples_between", samples_between);
  m.def("imu_predict", imu_predict);
  m.def("preintegrate", preintegrate);
  m.def("imu_errors", imu_errors);
}

}  // namespace vection
