"""`riskfeed tail`: an output topic on standard output."""

import sys
from contextlib import closing
from typing import Annotated

import typer

from connectors.cli.common import Config, Sets, configure
from connectors.cli.main import Stopped


def command(
    topic: Annotated[
        str, typer.Argument(metavar="TOPIC", help="The output topic to read, such as risk or alerts.")
    ],
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin at the oldest message.")] = False,
    until_caught_up: Annotated[
        bool, typer.Option("--until-caught-up", help="Stop at the end of the topic.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print each message as it is, on one line.")
    ] = False,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Read an output topic. It shows committed records only, and joins no consumer group."""
    from connectors.app.tail import tail
    from connectors.render.display import json_line, readable_lines

    kafka = configure(config, sets).kafka
    try:
        with closing(tail(kafka, topic, from_start, until_caught_up)) as polls:
            for messages in polls:
                if as_json:
                    sys.stdout.buffer.writelines(map(json_line, messages))
                else:
                    sys.stdout.writelines(f"{line}\n" for each in messages for line in readable_lines(each))
                sys.stdout.flush()
    except Stopped:
        if until_caught_up:
            raise
