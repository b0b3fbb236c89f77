"""Order 640/pr: uses and losses in transport. Clauses in brackets are the order's formulas,
the others items of its appendix 5."""

from nightflow.accounts import formulas, works
from nightflow.accounts.basis import Basis
from nightflow.accounts.entry import Entry, quantity
from nightflow.accounts.lines import (
    Line,
    Note,
    Section,
    heading,
    is_negative,
    itemised,
    not_entered,
    percent_of,
)
from nightflow.accounts.terms import Constant, Term, at_most

_FIRE_SHARE = 0.015
_STANDPIPE_SHARE = 0.5


def transport(scheme: Entry, basis: Basis) -> Section:
    notes: list[Note] = []
    supplied, delivered = basis.supplied, basis.delivered
    uses = heading(
        "uses",
        basis.estimate(_upkeep(scheme, basis, notes)),
        basis.estimate(scheme.record("sewerage")),
        basis.estimate(scheme.record("treatment")),
        basis.estimate(scheme.itemise("domestic", works.fixtures)),
        basis.estimate(scheme.record("metering_error")),
        clause="(4)",
    )
    damage = basis.estimate(_damage(scheme, basis, notes))
    natural = basis.estimate(works.natural_loss(scheme, basis.network, basis, "2.2"))
    # Delivered times its metered share is the metered volume.
    under_threshold = scheme.measured("unregistered_m3") or 0.018 * basis.section["metered"]
    unregistered = basis.estimate(Line("unregistered", under_threshold, "(8)"))
    hidden = Line("hidden", supplied - delivered - (uses + damage + natural + unregistered), "(9)")
    losses = heading("losses", damage, natural, hidden)

    if is_negative(hidden, supplied):
        notes.insert(0, Note("hidden_negative", facts={"volume": -hidden.value}))
    elif hidden.value < hidden.error:
        notes.append(Note("within_error", facts={"item": "hidden", "error": hidden.error}))
    lines = [
        uses,
        losses,
        unregistered,
        percent_of("total_percent", supplied - delivered, supplied, "(1)"),
        percent_of("losses_percent", losses, supplied, "(2)"),
        percent_of("uses_percent", uses, supplied, "(3)"),
        percent_of("unregistered_percent", unregistered, supplied),
    ]
    return Section("transport", lines, notes + not_entered(uses, losses))


def _upkeep(scheme: Entry, basis: Basis, notes: list[Note]) -> Line:
    if any(not row.has("measured_m3") for row in scheme.rows("disinfection") or ()):
        notes.append(Note("disinfection_misprint", "info"))
    return heading(
        "upkeep",
        scheme.itemise("flushing", works.outflow, "1.1.1"),
        scheme.itemise("disinfection", _disinfection, "1.1.2"),
        scheme.record("pump_stations"),
        scheme.itemise("tank_cleaning", _tank_cleaning, "1.1.4"),
        _emptying(scheme, basis),
        _fire(scheme, basis, notes),
        scheme.itemise("sampling", works.outflow, "1.4"),
        clause="(5)",
    )


def _disinfection(row: Entry) -> Term:
    filling = formulas.disinfection_m3(row["diameter_mm"], row["length_m"])
    outlet = (
        row["outlet_mm"]
        if row.has("outlet_mm")
        else quantity("outlet_mm", row.raw("diameter_mm"), "default")
    )
    return row.repeated(filling + formulas.outflow_m3(outlet, row["velocity_m_s"], row["hours"]))


def _tank_cleaning(row: Entry) -> Term:
    if not any(map(row.given, ("hose_flow_m3h", "hoses", "hose_hours"))):
        return row.repeated(row["fillings"] * row["volume_m3"])
    if row.given("fillings"):
        raise row.error("fillings", "a tank is cleaned by fillings or with hoses; give one of them")
    return row.repeated(works.hosing(row) + row["volume_m3"])


def _emptying(scheme: Entry, basis: Basis) -> Line:
    """Planned emptying, and what the repair log says was drained."""
    planned = [row.part(works.emptying) for row in scheme.rows("emptying") or ()]
    drained = [
        Line(
            "row",
            row.repeated(
                formulas.pipe_m3(row.need("diameter_mm", "drained_m needs it"), row["drained_m"])
            ),
            facts=row.label,
        )
        for row in basis.repairs or ()
        if row.raw("drained_m")
    ]
    return itemised(
        "emptying", planned + drained if drained or scheme.has("emptying") else None, "1.2"
    )


def _fire(scheme: Entry, basis: Basis, notes: list[Note]) -> Line:
    def drawn(row: Entry) -> Term:
        return formulas.hydrant_m3(row["flow_l_s"], row["hours"], row["count"])

    fires = scheme.itemise("fires", drawn, "1.3.1")
    tests = scheme.itemise("hydrant_tests", drawn, "1.3.2")
    if not (fires.term or tests.term):
        return heading("fire", fires, tests, clause="1.3")
    used = fires + tests
    line = Line("fire", at_most(used, _FIRE_SHARE * basis.supplied), "1.3").over(fires, tests)
    if line.value < used.value:
        notes.append(Note("fire_capped", facts={"volume": used.value, "cap": line.value}))
    return line


def _damage(scheme: Entry, basis: Basis, notes: list[Note]) -> Line:
    network = basis.network
    if measured := scheme.measured("bursts_m3"):
        bursts = Line("bursts", measured, "2.1.1")
    else:
        parts = [row.part(lambda row: _burst(row, network)) for row in basis.repairs or ()]
        bursts = itemised("bursts", None if basis.repairs is None else parts, "2.1.1")

    running: Term | None = scheme.measured("running_standpipes_m3")
    switching: Term | None = scheme.measured("standpipe_switching_m3")
    if network.raw("standpipes") == 0:
        running, switching = running or Constant(0), switching or Constant(0)
    elif network.has("standpipes"):
        count = network["standpipes"]
        if not running:
            share = scheme.need(
                "standpipe_share", "give the share of standpipes that run, 0 to 0.5"
            )
            if share.value > _STANDPIPE_SHARE:
                notes.append(Note("standpipes_capped", facts={"share": share.value}))
            capped = at_most(share, _STANDPIPE_SHARE)
            running = formulas.running_standpipes_m3(capped, count, basis.days)
        if not switching:
            head = network.need("mean_head_m", "the loss at standpipes depends on it")
            switching = formulas.standpipe_switching_m3(head, count, basis.days)
    return heading(
        "damage",
        bursts,
        works.valve_seals(scheme, network, basis, "2.1.2"),
        Line("running_standpipes", running, "2.1.3"),
        Line("standpipe_switching", switching, "2.1.3.1"),
        scheme.record("thawing"),
        clause="(7)",
    )


def _burst(row: Entry, network: Entry) -> Term:
    hours, kind = row["hours"], row.raw("kind")
    if kind == "break":
        head = row.need("depth_m", "a break leaks at the head of the pipe's depth")
    elif row.has("head_m"):
        head = row["head_m"]
    else:
        head = network.need("mean_head_m", "repairs without their own head_m need it")

    if row.has("opening_cm2"):
        return row.repeated(formulas.opening_m3(row["opening_cm2"], hours, head))
    if kind == "pinhole":
        return row.repeated(formulas.pinhole_m3(hours, head))
    formula = formulas.crack_m3 if kind == "crack" else formulas.break_m3
    return row.repeated(formula(row["diameter_mm"], hours, head))
