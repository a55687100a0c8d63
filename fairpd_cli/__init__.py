"""Image restoration with fair primal-dual splitting methods."""
