"""Internal: from station observations to correction frames."""
