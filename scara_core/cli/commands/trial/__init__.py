"""`scara trial`: run a real trial."""

import typer

from scara_core.cli.commands.trial import decisions, designs, oversight, patients, tables

command = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Run a real trial, kept in one file."
)

_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}

command.command()(designs.init)
command.command()(patients.enroll)
command.command(context_settings=_NEGATIVE_NUMBERS)(patients.record)
command.command(context_settings=_NEGATIVE_NUMBERS)(patients.correct)
command.command()(patients.withdraw)
command.command()(patients.mark)
command.command()(patients.emergency)
command.command()(patients.unblind)
command.command("import")(tables.import_table)
command.command()(tables.kits)
command.command()(tables.export)
command.command()(oversight.status)
command.command()(oversight.verify)
command.command()(oversight.backup)
command.command()(oversight.recover)
command.command()(designs.amend)
command.command()(decisions.close_arm)
command.command()(decisions.pause)
command.command()(decisions.resume)
command.command()(decisions.stop)
command.command()(decisions.overrule)
command.command()(decisions.reopen)
command.command()(decisions.finish)
command.command()(decisions.lock)
command.command()(decisions.accept)
