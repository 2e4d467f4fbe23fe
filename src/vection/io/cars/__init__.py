"""The files of `road`: detections, keypoints and a shape prior come in; cars.csv and KITTI's labels go out."""
