"""The C++ kernels, in the quickest build that this processor runs. `_native.pyi` describes them."""

from importlib.util import find_spec

import cv2

_AVX2, _FMA = 11, 12  # OpenCV's numbers for them

if cv2.checkHardwareSupport(_AVX2) and cv2.checkHardwareSupport(_FMA) and find_spec("vection._avx2"):
    from vection._avx2 import *  # noqa: F403
else:
    from vection._portable import *  # noqa: F403
