"""One real flight, tracked with other programs' calibrations of its rig."""

import vection
from benchmarks import cases
from vection.evaluation import compare
from vection.io.text.trajectories import read_trajectory

FILES = {
    "EuRoC's own": None,
    "OpenVINS": "openvins-euroc/kalibr_imucam_chain.yaml",
    "ORB-SLAM3": "orb-slam3/stereo_inertial_EuRoC.yaml",
    "VINS-Fusion": "vins-fusion-euroc/euroc_stereo_imu_config.yaml",
}


def accuracy() -> cases.Table:
    table = [["Calibration", "ATE [cm]", "In conflict [s]"]]
    if folder := cases.folder("mh01"):
        truth = read_trajectory(folder / "truth/trajectory.tum")
        for name, file in FILES.items():
            result = vection.run(folder / "recording", calib=file and folder.parent / "files/calibration" / file)
            conflict_s = sum(end - start for start, end in result.conflicts) / 1e9
            table.append([name, f"{100 * compare(result.trajectory, truth).ate_m:.2f}", f"{conflict_s:.1f}"])
    return table
