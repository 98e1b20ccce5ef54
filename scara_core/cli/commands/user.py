"""`scara user`: the accounts of a trial's web service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scara_core.base.errors import InputError
from scara_core.cli.options import AsJson
from scara_core.cli.output import print_json, print_table, say, warn

if TYPE_CHECKING:
    from scara_core.serve.accounts import Accounts, Issued
    from scara_core.serve.roles import Account

command = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Manage the accounts of `scara serve`."
)

_ROLES = "enroller, monitor, statistician (unblinded) or administrator."
_File = Annotated[Path, typer.Argument(metavar="TRIAL.db", help="The trial's file.")]
_Name = Annotated[str, typer.Argument(metavar="NAME", help="One person or system.")]
_Sites = Annotated[list[str] | None, typer.Option(help="Its site. Repeat it for several.")]
_User = Annotated[str | None, typer.Option(help="Your name in the log. Default: your account.")]


@command.command()
def add(
    file: _File,
    name: _Name,
    role: Annotated[str, typer.Option(help=_ROLES)],
    site: _Sites = None,
    user: _User = None,
    as_json: AsJson = False,
) -> None:
    """Add an account, and show its first password and its token once."""
    accounts = _open(file, user)
    issued = accounts.add(name, role, site or ())
    if role == "enroller" and not site and accounts.sites():
        warn("with no --site, this account enrols and unblinds at every site.")
    _show_secrets(issued, as_json)


@command.command("list")
def list_accounts(file: _File, as_json: AsJson = False) -> None:
    """List the accounts."""
    found = _open(file, None).all()
    if as_json:
        print_json({"accounts": [account.to_dict() for account in found]})
        return
    rows = [(a.name, a.role, _sites(a), "revoked" if a.revoked else "active") for a in found]
    print_table(("name", "role", "sites", "state"), rows)


@command.command()
def change(
    file: _File,
    name: _Name,
    role: Annotated[str | None, typer.Option(help=_ROLES)] = None,
    site: _Sites = None,
    every_site: Annotated[bool, typer.Option("--every-site", help="Bind it to no site.")] = False,
    user: _User = None,
    as_json: AsJson = False,
) -> None:
    """Replace an account's role or sites."""
    if (site and every_site) or not (role or site or every_site):
        raise InputError("say what changes: give --role, or one of --site and --every-site.")
    accounts = _open(file, user)
    old = accounts.named(name)
    _show(accounts.change(name, role or old.role, () if every_site else site or old.sites), as_json)


@command.command()
def reset(file: _File, name: _Name, user: _User = None, as_json: AsJson = False) -> None:
    """Replace an account's password and token, and show the new ones once."""
    _show_secrets(_open(file, user).reset(name), as_json)


@command.command()
def revoke(file: _File, name: _Name, user: _User = None, as_json: AsJson = False) -> None:
    """End an account for good. It takes effect at once."""
    _show(_open(file, user).revoke(name), as_json)


def _open(file: Path, user: str | None) -> "Accounts":
    from scara_core.serve import require_extra

    require_extra()
    from scara_core.live.trial import Trial
    from scara_core.serve.accounts import Accounts

    return Accounts(Trial(file, user=user))


def _sites(account: "Account") -> str:
    return ", ".join(account.sites) or "every site"


def _show(account: "Account", as_json: bool) -> None:
    if as_json:
        print_json(account.to_dict())
    elif account.revoked:
        say(f"{account.name}: revoked")
    else:
        say(f"{account.name}: {account.role} at {_sites(account)}")


def _show_secrets(issued: "Issued", as_json: bool) -> None:
    if as_json:
        print_json(issued.account.to_dict() | {"password": issued.password, "token": issued.token})
        return
    _show(issued.account, as_json)
    say(f"first password: {issued.password}\ntoken: {issued.token}")
    say("They are shown only once. Pass them on by a private way.")
