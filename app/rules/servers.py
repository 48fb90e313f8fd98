"""`servers`: a component runs only on the servers that it names."""

from app.rules.rule import ServerListRule


class Servers(ServerListRule):
    name = "servers"
    are_the_only = True
