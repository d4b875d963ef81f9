"""Each station held against the orbits and against itself, before any command uses its rows."""
