"""The primal-dual methods, their steps and stop rules, and the one driver that runs them."""
