"""Where ``ParquetRecorder`` was first released."""

from desim.recorder import ParquetRecorder as ParquetRecorder
