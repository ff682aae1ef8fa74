"""The subcommands of `genac`, and the parsing of their arguments."""
