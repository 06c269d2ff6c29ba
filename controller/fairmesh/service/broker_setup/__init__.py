"""What `fairmesh setup-broker` makes: the certificates, passwords and ACL of a Mosquitto for one mesh."""
