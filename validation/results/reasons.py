"""The parts of a row's note that other code reads. Stored results hold them too, so keep their wording."""

FEW_EVENTS = "too few events"
TOO_WIDE = "the interval is too wide"
BEFORE_LENGTH = "; about "  # between the reason and the length of run that would settle the row


def reason_in(note: str | None) -> str:
    return (note or "").partition(BEFORE_LENGTH)[0]
