"""The controller's HTTP side: the API, and the page with the live map."""
