"""Arrays, compilation, linear programs, Pareto fronts and genetic operators. Nothing here knows of water."""
