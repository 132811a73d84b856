"""A Ryu app that shares the web port: one route that fails, and one WebSocket that echoes."""

from ryu.app.wsgi import ControllerBase, WSGIApplication, route, websocket
from ryu.base.app_manager import RyuApp


class Routes(ControllerBase):
    @route("neighbour", "/neighbour/fail")
    def fail(self, request):
        raise RuntimeError("an inner detail")

    @websocket("neighbour", "/neighbour/echo")
    def echo(self, connection):
        while message := connection.wait():
            connection.send(message)


class Neighbour(RyuApp):
    _CONTEXTS = {"wsgi": WSGIApplication}  # noqa: RUF012

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        kwargs["wsgi"].register(Routes)
