"""Commissioning: one look at each node, and a search for the one that was meant."""

import asyncio
from collections import deque
from collections.abc import Mapping
from datetime import UTC, datetime
from difflib import SequenceMatcher

from asyncua import ua
from asyncua.ua.object_ids import ObjectIds

from nightflow_drivers import Probe
from nightflow_drivers.messages import message
from nightflow_drivers.opcua.session import LinkDown, Session, connect, sample_of
from nightflow_drivers.opcua.settings import OpcuaServer

_MOST_BROWSED = 2000
_MOST_LISTED = 200
_MOST_SUGGESTED = 10
_READ_AT_ONCE = 20  # small PLCs limit a request
_FOLDER = message(
    "opcua.folder", "this node is a folder or a structure: choose one of its variables"
)

_Variable = tuple[ua.NodeId, str]  # with its path of names


def probe(link: str, server: OpcuaServer, nodes: Mapping[str, str]) -> dict[str, Probe]:
    places = {name: f"server {link}, {node}" for name, node in nodes.items()}

    async def look() -> dict[str, Probe]:
        async with connect(server) as session:
            return {name: await _look(session, nodes[name], places[name]) for name in nodes}

    try:
        return asyncio.run(look())
    except LinkDown as error:
        return {name: Probe(place, error=error.args[0]) for name, place in places.items()}


async def _look(session: Session, text: str, place: str) -> Probe:
    node = await session.resolve(text)
    (data,) = await session.read([node])
    time_s, value, fault = sample_of(data)
    if not fault:
        time = datetime.fromtimestamp(time_s, UTC).isoformat() if time_s else None
        return Probe(place, value, details={"time": time})
    status = data.StatusCode.name if data.StatusCode else ""
    found: list[_Variable] = []
    if status.startswith("BadNodeId"):
        found = await _variables(session, ua.NodeId(ua.Int32(ObjectIds.ObjectsFolder)))
        found = sorted(found, key=lambda each: -_likeness(text, each))[:_MOST_SUGGESTED]
    elif status in ("BadAttributeIdInvalid", "Good"):  # a folder or a structure
        found = (await _variables(session, node))[:_MOST_LISTED]
        fault = _FOLDER if found else fault
    return Probe(place, error=fault, details={"nodes": await _described(session, found)})


def _likeness(text: str, variable: _Variable) -> float:
    wanted, (node, path) = text.partition(";")[2][2:].casefold() or text, variable
    names = (str(node.Identifier), path, path.rpartition("/")[2])
    return max(SequenceMatcher(None, wanted, name.casefold()).ratio() for name in names)


async def _variables(session: Session, top: ua.NodeId) -> list[_Variable]:
    """Those below a node, nearest first, without the standard's own."""
    found, seen, waiting = [], {top.to_string()}, deque([(top, "")])
    while waiting and len(seen) < _MOST_BROWSED:
        parent, path = waiting.popleft()
        for child in await _children(session, parent):
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            if node.NamespaceIndex and node.to_string() not in seen:
                seen.add(node.to_string())
                waiting.append(named := (node, f"{path}/{child.BrowseName.Name}"))
                if child.NodeClass == ua.NodeClass.Variable:
                    found.append(named)
    return found


async def _children(session: Session, node: ua.NodeId) -> list[ua.ReferenceDescription]:
    wanted = ua.BrowseDescription()
    wanted.NodeId, wanted.BrowseDirection = node, ua.BrowseDirection.Forward
    wanted.ReferenceTypeId = ua.NodeId(ua.Int32(ObjectIds.HierarchicalReferences))
    wanted.IncludeSubtypes, wanted.ResultMask = True, ua.BrowseResultMask.All
    wanted.NodeClassMask = ua.NodeClass.Object | ua.NodeClass.Variable
    request = ua.BrowseParameters()
    request.NodesToBrowse = [wanted]
    (result,) = await session.services.browse(request)
    children = list(result.References or ())
    while result.ContinuationPoint and len(children) < _MOST_BROWSED:
        more = ua.BrowseNextParameters()
        more.ContinuationPoints, more.ReleaseContinuationPoints = [result.ContinuationPoint], False
        (result,) = await session.services.browse_next(more)
        children += result.References or ()
    # Properties, and the settings of a variable's history, are not measurements.
    left_out = (ObjectIds.HasProperty, ObjectIds.HasHistoricalConfiguration)
    return [each for each in children if each.ReferenceTypeId.Identifier not in left_out]


async def _described(session: Session, found: list[_Variable]) -> list[dict[str, object]]:
    rows: list[dict[str, object]] = []
    for first in range(0, len(found), _READ_AT_ONCE):
        part = found[first : first + _READ_AT_ONCE]
        values = await session.read([node for node, _ in part])
        for (node, path), sample in zip(part, map(sample_of, values), strict=True):
            value = None if sample.fault else sample.value
            rows.append({"node": node.to_string(), "path": path[1:], "value": value})
    return rows
