"""Names the apps that cannot run beside ours because they lack OpenFlow 1.3.

The framework offers switches only the versions that all its apps share. If they share none, it fails an
assertion that names no app.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from ryu_mood_app.hosting import framework
from ryu_mood_app.openflow.codec import messages

_TITLES = {1: "1.0", 2: "1.1", 3: "1.2", 4: "1.3", 5: "1.4", 6: "1.5"}  # by the number on the wire


def check_before_start(our_app: type) -> None:
    """Call on import: an app that is named before ours is also made before ours.

    Every launcher loads all the apps' classes, then calls `create_contexts`, and only then makes the apps.
    """
    manager_class = framework.module("base.app_manager").AppManager
    create_contexts = manager_class.create_contexts

    def check_then_create(manager: Any) -> Any:
        apps = dict(manager.applications_cls)
        if any(issubclass(app, our_app) for app in apps.values()):
            for context in manager.contexts_cls.values():
                if issubclass(context, framework.app_base()):
                    apps[context.__module__] = context
            _refuse_misfits(apps)
        return create_contexts(manager)

    manager_class.create_contexts = check_then_create


def _refuse_misfits(apps: Mapping[str, Any]) -> None:
    misfits = []
    for name, app in apps.items():
        versions = app.OFP_VERSIONS  # None stands for all
        if versions is not None and messages.VERSION not in versions:
            titles = ", ".join(_TITLES.get(version, repr(version)) for version in versions)
            misfits.append(f"{name} (it has {titles or 'none'})")
    if misfits:
        sys.exit(
            "ryu-manager: every app beside ryu_mood_app needs OpenFlow 1.3 in its OFP_VERSIONS; "
            f"replace or leave out {' and '.join(misfits)}"
        )
