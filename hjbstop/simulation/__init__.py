"""An independent check: following the computed control by Monte Carlo. It uses nothing of the schemes."""
