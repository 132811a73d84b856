"""The `ryu-manager` and `ryu` commands: they mend what stops Ryu from starting today, then hand over."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ryu_mood_app.hosting import framework

_APP = "ryu_mood_app"


def main(args: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if args is None else args)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        manager = _import_manager()
    warnings.filterwarnings("ignore", module=r"(ryu|os_ken|eventlet|oslo_\w+|webob)(\.|$)")

    from oslo_config import cfg

    from ryu_mood_app.hosting import config
    from ryu_mood_app.model.settings import StartupError

    config.read_files_as_saved()
    _import_packages_by_name()
    if framework.NAME != "ryu":
        manager.CONF.register_cli_opts(config.WEB_OPTIONS)
    if any(_APP in argument.split(",") for argument in arguments):
        cfg._CachedArgumentParser.error = lambda _, message: _fail(f"{message} (see --help)")
        if "--verbose" not in arguments:
            logging.getLogger(f"{framework.NAME}.base.app_manager").setLevel(logging.WARNING)
    try:
        manager.main(args=arguments, prog="ryu-manager")
    except (cfg.Error, StartupError) as error:
        _fail(" ".join(str(error).split()))
    except ModuleNotFoundError as error:
        if not any((error.name or "") in argument for argument in arguments):
            raise
        _fail(f"cannot load an app: {error}")


def ryu_command() -> None:
    """`ryu run` is another name for `ryu-manager`, and the one that Mininet 2.3.0 calls."""
    if sys.argv[1:2] == ["run"]:
        main(sys.argv[2:])
    else:
        framework.module("cmd.ryu_base" if framework.NAME == "ryu" else "cmd.osken_base").main()


def _fail(message: str) -> NoReturn:
    sys.exit(f"ryu-manager: {message}")


def _import_manager() -> Any:
    import eventlet

    # Before anything else is imported, or locks made meanwhile would block every green thread.
    eventlet.monkey_patch(thread="--enable-debugger" not in sys.argv)
    import eventlet.wsgi

    # Ryu imports this name, which eventlet dropped in 0.30.3. An empty body has the same effect.
    if not hasattr(eventlet.wsgi, "ALREADY_HANDLED"):
        eventlet.wsgi.ALREADY_HANDLED = []
    if framework.NAME == "ryu" and sys.version_info >= (3, 12):
        import setuptools  # noqa: F401  (supplies distutils)
    return framework.module("cmd.manager")


def _import_packages_by_name() -> None:
    """Ryu takes any name that exists in the working folder for a file, and fails on a package's folder."""
    utils = framework.module("utils")
    from_file = utils._import_module_file
    utils._import_module_file = lambda path: (
        utils.importlib.import_module(path.rstrip("/")) if os.path.isdir(path) else from_file(path)
    )
