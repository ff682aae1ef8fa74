"""What a question is given: a saved model, and tables with the flags for reading them."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from genac.commands.arguments import READ_OPTIONS
from genac.errors import InputError
from genac.model.model import Model, load
from genac.tables.reading.formats import TableFile
from genac.tables.reading.options import ReadOptions
from genac.tables.table import Name


def saved_model(args: Namespace) -> Model:
    """Return the model that a command names, moved on over the rows of any `--after` file."""
    model = load(args.run)
    if args.after is None:
        return model
    return model.after(table_file(args, args.after, model), transform=args.transform)


def table_file(args: Namespace, path: Path, model: Model) -> TableFile:
    """Return a file that the command names, with the command's options for reading it."""
    options = ReadOptions.parse({key: getattr(args, key) for key in READ_OPTIONS}, "--")
    return TableFile(path, options, _flags(args.censored, model.columns), args.rows_are)


def _flags(texts: list[str], columns: Sequence[Name]) -> dict[str, str]:
    """Return, from NAME=FLAG texts, the name of each censored column's indicator column."""
    flags = {}
    for text in texts:
        names = [str(name) for name in columns if text.startswith(f"{name}=")]
        if not names:
            raise InputError(f"--censored needs NAME=FLAG, with a model's column, got {text!r}.")
        name = max(names, key=len)
        flags[name] = text[len(name) + 1 :]
    return flags
