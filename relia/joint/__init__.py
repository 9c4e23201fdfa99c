"""The joint law: arrays of variables, their correlation, and the map from standard normals."""
