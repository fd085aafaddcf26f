"""The command that sends real bytes."""

from __future__ import annotations

from typing import Annotated

import pycoflow
from pycoflow.cli import options as o
from pycoflow.cli.instance_options import InstanceOptions, with_instance
from pycoflow.cli.methods import methods_named, users_errors
from pycoflow.cli.terminal import say, showing


@with_instance("per_job", "seed")
def replay(
    given: InstanceOptions,
    method: Annotated[
        str, o.option("--method", "NAME", "Method whose order is enforced. fair is plain TCP.")
    ] = "auto",
    classes: Annotated[
        int, o.option("--classes", "N", "Number of strict priority classes, at most 8.")
    ] = 8,
    against: Annotated[
        str | None, o.option("--against", "METHOD", "Second method to replay, for comparison.")
    ] = None,
    seconds: Annotated[
        float,
        o.option("--seconds", "S", "Scale sizes down so that a run takes at most about S seconds."),
    ] = 10,
    json: o.Json = False,
    out: o.Out = None,
) -> None:
    """Send an instance over real TCP in a private network, and measure it. Needs Linux."""
    from pycoflow.formats import out_folder
    from pycoflow.formats.safe_files import json_text

    (chosen,), baseline = methods_named([method], against)
    with showing("reading") as progress, users_errors(chosen, baseline):
        instance = given.read()
        given.claim(out, out_folder.REPLAYED, instance)
        replayed = pycoflow.replay(
            instance,
            **given.arguments(),
            method=chosen,
            classes=classes,
            against=baseline,
            seconds=seconds,
            progress=progress,
        )
    if replayed.interrupted:
        say("note: interrupted; this is what was measured so far")
    try:
        if out is not None:
            replayed.save(out)
    finally:
        print(json_text(replayed.to_dict()).rstrip() if json else replayed.summary())
