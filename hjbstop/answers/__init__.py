"""What is asked of a solution: probes, sensitivities, distributions, frontiers and calibration."""
