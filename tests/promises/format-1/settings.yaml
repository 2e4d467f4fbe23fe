format: 1
method: inertial
masks: true
model: conflict.onnx
conflict:
  mode: imu
  detector: network
  max_landmark_error_px: 2.5
  min_match_ratio: 0.55
  max_position_gap_sigma: 4.5
  max_moving_share: 0.08
imu:
  noise_factor: 6.0
  walk_factor: 1.5
  max_coast_s: 15.0
inertial:
  tracks: 210
rigid:
  tracks: 320
road:
  tracks: 430
  range_m: 14.0
  keypoints: false
  car_shape: my-cars
  confidences:
    camera_camera: 1.1
    camera_vehicle: 1.2
    vehicle_vehicle: 1.3
    motion: 1.4
learned:
  status_update: false
