"""What follows a fit: predictions, forecasts of new observations, and detections."""
