"""`genac probability`: the probability of a joint event, and its return period."""

from pathlib import Path

from genac.commands.inputs import parse_conditions
from genac.commands.output import plain, print_json
from genac.model.conditions import event_probability
from genac.model.model import load, state_of

# A relative error below this does not show in the four digits that are printed.
NEGLIGIBLE = 1e-5


def probability(run: Path, event: list[str], given: list[str], as_json: bool) -> None:
    """Print the event's probability under a saved model, and its inverse, the return period."""
    model = load(run)
    asked = parse_conditions(event, state_of(model), "The event")
    known = parse_conditions(given, state_of(model), "--given")
    estimate, error = event_probability(state_of(model), asked, known)
    # The inverse of a smaller probability overflows.
    period = 1 / estimate if estimate > 1e-308 else None
    if as_json:
        answer = {"probability": estimate, "standard_error": error, "return_period": period}
        print_json({"event": event, "given": given, **answer})
        return
    print(f"Event          {' and '.join(map(plain, event))}")
    if given:
        print(f"Given          {' and '.join(map(plain, given))}")
    spread = f" ± {error:.2g} (the standard error of an estimate)" * (error > NEGLIGIBLE * estimate)
    print(f"Probability    {estimate:.4g}{spread}")
    if period is not None:
        rows = f"{period:,.0f}" if 100 <= period < 1e9 else f"{period:.3g}"
        print(f"Return period  once in {rows} rows{' that meet the conditions' * bool(given)}")
