"""One module for each subcommand of `fairmesh`."""
