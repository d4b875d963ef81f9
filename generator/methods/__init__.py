"""The published methods, on arrays: kriging, single-station VTEC, arc smoothing, station correlation."""
