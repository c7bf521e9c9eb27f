"""Writing results: tables, plots and exports."""
