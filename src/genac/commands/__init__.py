"""The subcommands, and the parsing of what they are told."""
