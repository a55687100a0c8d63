"""Local PCA across the frames of a series. Arrays are (frame, depth, row, column)."""
