"""A study by draw and subgroup, on threads or a cluster: what every analysis builds on."""
