"""`scara serve`: a real trial's web pages and JSON API."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from scara_core.cli.options import PluginFiles, registry_with
from scara_core.cli.output import say, tell, warn


def command(
    file: Annotated[Path, typer.Argument(metavar="TRIAL.db", help="The trial's file.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8000,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    behind_tls: Annotated[
        bool, typer.Option("--behind-tls", help="Browsers come by HTTPS, through a reverse proxy.")
    ] = False,
    idle_minutes: Annotated[
        int, typer.Option(min=1, max=720, help="Log out whoever is idle for this long.")
    ] = 15,
    plugin: PluginFiles = None,
) -> None:
    """Serve a real trial to its sites, as web pages and a JSON API."""
    from scara_core.serve import require_extra

    require_extra()
    from scara_core.live.summaries import REHEARSAL
    from scara_core.live.trial import Trial, service_of
    from scara_core.serve import server
    from scara_core.serve.app import create_app

    trial = Trial(file, registry=registry_with(plugin))
    app = create_app(trial, idle_minutes=idle_minutes, behind_tls=behind_tls)
    service_of(trial).warm_up()
    status = trial.status()
    if status["rehearsal"]:
        tell(REHEARSAL)
    if changed := "; ".join(status["changed_plugins"]):
        warn(f"enrolment waits for `scara trial accept`: {changed}.")
    if not app.extensions["logins"].accounts.all():
        warn("nobody can log in yet. Add an account with `scara user add`.")
    with server.listen(host, port) as listener:
        if not server.is_loopback(listener):
            warn(
                "other computers can reach this port, and it does not encrypt passwords or "
                "patients' data. Let only a reverse proxy with TLS reach it."
            )
        running = server.create_server(app, listener)
        tell("scara is not validated software. Stop the service with Ctrl-C.")
        say(f"Serving {file} at {server.address_of(listener)}")
        sys.stdout.flush()
        running.run()
