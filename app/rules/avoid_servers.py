"""`avoid_servers`: a component runs on none of the servers that it names."""

from app.rules.rule import ServerListRule


class AvoidServers(ServerListRule):
    name = "avoid_servers"
    are_the_only = False
