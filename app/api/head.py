"""HEAD wherever GET works."""

from starlette.types import ASGIApp, Receive, Scope, Send


class HeadAsGet:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A copy, since the server leaves out the body when its own scope says HEAD.
        await self.app({**scope, "method": "GET"} if scope.get("method") == "HEAD" else scope, receive, send)
