"""Images, their grids, and the warp between the two usual MNI spaces."""
