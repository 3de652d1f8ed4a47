"""The network, its pumps and zones, how a solver is asked about it, and a site with its model open."""
