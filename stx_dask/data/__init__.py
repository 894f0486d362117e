"""Files to one station-time store, and the part of it that is analysed."""
