"""The `mipt-qsvt` command: arguments and printing. Heavy imports wait until a command runs."""

from mipt_qsvt.cli.commands import main

__all__ = ["main"]
