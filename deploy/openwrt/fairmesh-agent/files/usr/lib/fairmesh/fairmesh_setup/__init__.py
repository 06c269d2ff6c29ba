"""The `fairmesh-setup` command."""
