"""The commands that write rows as CSV: `genac sample` and `genac score`."""

import logging
import sys
from argparse import Namespace

from genac.commands.inputs import saved_model, table_file
from genac.commands.output import protect, tell, write_csv

log = logging.getLogger(__name__)


def sample(args: Namespace) -> None:
    """Write rows drawn from a saved model, given any conditions, to a file or stdout."""
    protect(args.output, args.run, args.after)
    model = saved_model(args)
    write_csv(model.sample_blocks(args.n, args.seed, args.given, args.scale), args.output)
    tell(model.caveats("sample"))


def score(args: Namespace) -> None:
    """Write a saved model's scores for each row of the table, to a file or stdout."""
    protect(args.output, args.run, args.file, args.after)
    model = saved_model(args)
    scores = model.score(
        table_file(args, args.file, model),
        not args.no_joint_probabilities,
        transform=args.transform,
        progress=sys.stderr.isatty(),
    )
    if missing := int(scores.filter(like="p_given_others:").isna().to_numpy().sum()):
        log.info(f"{missing:,} missing cell(s) were marginalised; their p_given_others is empty.")
    labels = [name or "row" for name in scores.index.names]
    write_csv([scores.reset_index(names=labels, allow_duplicates=True)], args.output)
    tell(model.caveats("score"))
