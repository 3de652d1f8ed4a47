"""What a word such as "Running" or "Fault" means to each tag, in an export and from a live source alike."""

from collections.abc import Mapping

from ...models.site.telemetry import STATE_QUANTITIES, Quantity, Tag
from .words import AVAILABILITY, PUMP_WORDS, STATES, folded

# The value of a tag's signal for each word, as `folded` spells it.
StateWords = Mapping[str, float]


def state_words(tags: Mapping[str, Tag], own_words: Mapping[str, float]) -> dict[str, StateWords]:
    """By tag. `own_words` are those that the site adds."""
    kinds = {name: (tag.quantity, tag.inverted) for name, tag in tags.items()}
    words = {kind: words_for(*kind, own_words) for kind in set(kinds.values())}
    return {name: words[kind] for name, kind in kinds.items()}


def words_for(quantity: Quantity, inverted: bool, own_words: Mapping[str, float]) -> StateWords:
    """To a status or a level, "Fault" is a failed reading, and so is "Off" to a level."""
    if quantity not in STATE_QUANTITIES:
        return {}
    known = STATES | AVAILABILITY if quantity == "available" else STATES
    if inverted:
        known = {word: 1 - value if word in PUMP_WORDS else value for word, value in known.items()}
    return known | {folded(word): value for word, value in own_words.items()}
