"""What each of a model's rates is made of, for those who must name the priors behind its bounds."""

from typing import NamedTuple

from robrel_jax.availability.rates import Sources


class Origin(NamedTuple):
    """Says what one rate is made of."""

    declared: dict[int, bool]  # each given or counted rate that enters, and whether the rate falls with it
    alpha: tuple[int, int, int] | None = None  # the split, the group in it, and the multiplicity from 0
    turn: int = 0  # rates of one turn share no part that they pull different ways


def origins(sources: Sources, declared: int) -> list[Origin]:
    """Gives the origin of each of the model's rates. `declared` is how many rates are given or counted."""
    pool = [Origin({i: False}) for i in range(declared)]
    for s, split in enumerate(sources.splits):
        for g, totals in enumerate(split.totals.tolist()):
            if split.unlike:
                pool += [
                    Origin({total: total != member_total for total in totals}, (s, g, 0), i)
                    for i, member_total in enumerate(totals)
                ]
                pool.append(Origin(dict.fromkeys(totals, False), (s, g, 1), 2))
            else:
                pool += [Origin({totals[0]: False}, (s, g, j), j) for j in range(split.size)]
    return [pool[place] for place in sources.order.tolist()]
