"""Every account that a description asks for."""

from collections.abc import Sequence

from nightflow.accounts.basis import StoredDays, make_basis
from nightflow.accounts.belarus import belarus
from nightflow.accounts.crosscheck import cross_check
from nightflow.accounts.description import Description
from nightflow.accounts.entry import Entry
from nightflow.accounts.iwa import iwa
from nightflow.accounts.lines import Section
from nightflow.accounts.production import production
from nightflow.accounts.transport import transport
from nightflow.method.bills import Bill


def balance(
    description: Description, stored: StoredDays | None = None, bills: Sequence[Bill] = ()
) -> dict[str, Section]:
    """The sections by key, in reading order.

    `stored` holds the days of each zone named, and `bills` those of `delivered.zone`.
    """
    basis = make_basis(description, stored or {}, bills)
    sections = {"volumes": basis.section}
    for key, scheme in (("transport", transport), ("production", production), ("belarus", belarus)):
        if table := getattr(description, key):
            sections[key] = scheme(Entry(table, key), basis)
    if description.iwa:
        sections["iwa"] = iwa(Entry(description.iwa, "iwa"), basis, sections.get("transport"))
    if check := cross_check(basis, sections, stored or {}):
        sections["cross_check"] = check
    return {**sections, "errors": basis.errors}
