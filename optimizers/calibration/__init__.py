"""Making a model's means match observed ones."""

from desim.optimizers.calibration.calibrate import calibrate as calibrate
from desim.optimizers.calibration.result import Calibration as Calibration
