"""From readings to the checked state that a plan starts from. `estimator.Estimator` is the way in."""
