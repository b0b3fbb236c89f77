"""Which gateway may send under a station's name.

A gateway is known by its database's origin, and by its run, which tells it from a copy of its
card. Another is refused while the holder is being heard. Once the holder is silent, another takes
the name as its replacement, and adds only later readings. If the first one then returns, it had
not been replaced: it gets the name back, and the other's readings go.
"""

from typing import Literal, NamedTuple

from pydantic import BaseModel

_RETURN_S = 7 * 86400.0  # a gateway that returns later than this is itself a newcomer
_SILENT_TURNS = 3
_RIVAL_TURNS = 120  # one that has sent beside the holder must not get in at each break of a link

Claim = Literal["holds", "refused", "restarts", "replaces", "returns"]


class Sender(NamedTuple):
    """A part that is not known is empty.

    Release 1.0.0 has no run. It names its origin only when it starts, has new records or has lost
    its turn, which a gateway that shares a name always has.
    """

    origin: str = ""
    run: str = ""


class Holder(BaseModel):
    sender: Sender = Sender()
    heard_s: float = 0  # in real time, as the network's waits are
    former_run: str = ""
    former_origin: str = ""
    taken_s: float = 0
    # Each channel's last reading when the name was taken over.
    kept_until_s: dict[str, float] = {}
    refused: Sender | None = None  # since the holder was last heard
    rival: Sender | None = None  # was refused, and the holder has been heard since
    evicted: str = ""  # the origin whose readings were removed, and which must send them again
    went_back: str = ""  # the origin that was heard with a number long past: new, or restored

    def claim(self, sender: Sender, real_s: float, every_s: float) -> Claim:
        held = self.sender
        if not sender.origin or sender == held:
            return "holds"
        if not held.origin and sender.origin != self.went_back:
            return "holds"  # it was sending before the centre noted origins
        is_rival = sender == self.rival
        if sender.origin == held.origin:
            if sender.run and sender.run == self.former_run:
                return "returns"
            if not is_rival:
                return "restarts"
        elif real_s - self.taken_s < _RETURN_S and self.former_origin in (sender.origin, ""):
            return "returns"
        elif self.rival:
            is_rival = sender.origin == self.rival.origin
        silent_s = every_s * (_RIVAL_TURNS if is_rival else _SILENT_TURNS)
        if abs(real_s - self.heard_s) < silent_s:
            return "refused"
        return "restarts" if sender.origin == held.origin else "replaces"

    def hand_over(self, sender: Sender, claim: Claim, real_s: float) -> bool:
        """Note a message that is being stored. True if it shows that two gateways are sending."""
        held, refused = self.sender, self.refused
        self.sender = sender if sender.origin else held
        self.heard_s, self.refused = real_s, None
        if self.went_back == self.sender.origin:
            self.went_back = ""
        if claim == "restarts":
            self.former_run = held.run
        elif claim == "replaces":
            self.former_run, self.former_origin, self.taken_s = "", held.origin, real_s
        elif claim == "returns":
            self.former_run, refused = "", held
            if sender.origin != held.origin:
                self.taken_s, self.kept_until_s, self.evicted = 0, {}, held.origin
        if refused is None or refused == sender or claim == "replaces":
            return False
        self.rival = refused
        return True
