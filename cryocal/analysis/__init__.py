"""From a run folder, or other people's files, through the calibration to results."""
