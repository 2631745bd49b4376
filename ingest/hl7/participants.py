"""The providers whom an SIU message names."""

import re
from collections.abc import Iterator

from ingest.hl7.events import REMOVING_EVENTS, RESOURCE_EVENTS
from ingest.hl7.segments import Message
from ingest.mapping import Options
from ingest.records import PRACTITIONER
from ingest.values.fields import spelling

_NO_PROVIDER = re.compile(
    r"^(?:ref|rp)$|referr|interpret|translat|chaperon|escort|student|scribe|equip|device|room|"
    r"machine|location"
)
_ASSISTS = re.compile(r"^(?:rn|lpn|ma)$|nurse(?!pract)|(?<!physician)assist|technic|second")
_LEADS = re.compile(r"^(?:d|dr|md|at|atnd|pprf)$|attend|primary|physician|doctor|provider|surgeon")


def leading_provider(message: Message, event: str, options: Options) -> list[str]:
    """The provider of the calendar. An event about one resource names only one who is added."""
    personnel = list(_resources(message, "AIP", event))
    providers = [(not _LEADS.search(role), who) for role, who in personnel if not _assists(role)]
    if providers:
        return min(providers, key=lambda provider: provider[0])[1]
    if event in RESOURCE_EVENTS:
        return []
    others = [who for _, who in (*_resources(message, "AIG", event), *personnel)]
    others.append(practitioner(message.get("PV1", 7), message.get("PV1", 7, 2)))
    others.sort(key=lambda who: not options.meaning("calendar", who))
    if options.meaning("calendar", others[0]):
        return others[0]
    likeliest = options.likeliest([who[0] for who in others if who])
    return [likeliest] if likeliest else personnel[0][1] if personnel else []


def other_providers(message: Message, event: str, options: Options) -> tuple[str, ...] | None:
    """The personnel who take part beside the leading provider, if there are any."""
    if not (leader := leading_provider(message, event, options)):
        return None
    others = (who for _, who in _resources(message, "AIP", event) if who[0] != leader[0])
    return tuple(options.meaning("calendar", who) or who[0] for who in others) or None


def _assists(role: str) -> bool:
    return bool(_ASSISTS.search(role))


def _resources(message: Message, name: str, event: str) -> Iterator[tuple[str, list[str]]]:
    """The role and the spellings of each who stays on the appointment and could have a calendar."""
    for segment in message.all(name):
        action = message.value(segment, 2).upper()
        role = spelling(message.value(segment, 4, 2) or message.value(segment, 4))
        is_removed = action == "D" or (event in REMOVING_EVENTS and action not in ("A", "X"))
        who = practitioner(message.value(segment, 3), message.value(segment, 3, 2))
        if who and not is_removed and not _NO_PROVIDER.search(role):
            yield role, who


def practitioner(code: str, name: str = "") -> list[str]:
    return [PRACTITIONER + (code or name), code, name] if code or name else []
