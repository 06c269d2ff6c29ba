"""Just enough of nf_tables' netlink language to count and mark packets.

Numbers are of linux/netfilter/nf_tables.h. pyroute2's classes for these messages cannot be had without its
sockets, and decode too slowly to be used several times a second.
"""
