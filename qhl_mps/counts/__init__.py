"""Learning from measurement counts, by the likelihood of the outcomes on short windows of sites."""
