"""A planner's questions, answered from calibrated results with no further training."""
