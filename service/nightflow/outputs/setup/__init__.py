"""Setting up from the page: changing the configuration file of the running service."""
