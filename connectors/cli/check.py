"""`riskfeed check`: would `run` work with these settings?"""

from connectors.base.logs import printable
from connectors.cli.common import Config, Sets, configure
from engine.base.errors import InputError


def command(config: Config = None, sets: Sets = None) -> None:
    """Validate the settings, broker, topics and permissions. It is safe beside a running service."""
    from connectors.app.check import check

    errors = 0
    for finding in check(configure(config, sets)):
        print(f"{finding.level:<8} {printable(finding.text)}", flush=True)
        errors += finding.level == "error"
    if errors:
        raise InputError(f"the check found {errors} error{'s' * (errors > 1)}")
