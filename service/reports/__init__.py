"""Results for people and for other programs: text, plots and exports."""
