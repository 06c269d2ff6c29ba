"""Upper bounds on the service level, proved over every choice of gateways."""
