"""An independent check: following the computed control by Monte Carlo. The paths use nothing of the schemes."""
