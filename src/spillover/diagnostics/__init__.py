"""Tables and warnings that say how far the estimates can be trusted."""
