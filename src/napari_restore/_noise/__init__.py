"""The model of the sensor, and the defects that it cannot explain."""
