"""The fairmesh emulator: a simulator in virtual time, and a lab of real agents in namespaces."""
