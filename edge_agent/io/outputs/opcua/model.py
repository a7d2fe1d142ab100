"""The nodes that clients see, typed and described so that a generic one browses them well."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from asyncua import Server, ua

from edge_agent.io.outputs.opcua.conditions import CONDITIONS, FIELD_TYPES, KINDS, METHODS, Conditions
from edge_agent.io.outputs.opcua.space import Changing, Link, Member, Root, Shape, Space
from edge_agent.io.outputs.opcua.values import Values, node_id, standard
from edge_agent.io.outputs.tags import AGENT, AGENT_TAGS, LIFETIME, NAMESPACE_INDEX, STACKS, Tag, stack_path

DEVICES_NAMESPACE = "http://opcfoundation.org/UA/DI/"
_DEVICES_INDEX = 3
_LIFETIME_TYPE: Any = 468  # OPC 10000-100, 10.2. Its two mandatory properties have the next numbers
_LIFETIME_BOUNDS = {"StartValue": 100.0, "LimitValue": 0.0}

_UNECE = {"h": "HUR", "s": "SEC", "A": "AMP", "V": "VLT", "degC": "CEL", "%": "P1"}
_GROUPS = {
    "RUL": "Remaining useful life, in operating hours",
    "Signals": "The last good readings",
    "Plans": "The remaining life under other duties",
    "Spares": "How many stacks will end in each quarter from now",
    CONDITIONS: "The stack's alarms",
}
_READ, _READ_HISTORY = 1, 4  # bits of AccessLevel
_ATTRIBUTE_TYPES = {
    "WriteMask": "UInt32",
    "UserWriteMask": "UInt32",
    "IsAbstract": "Boolean",
    "EventNotifier": "Byte",
    "DataType": "NodeId",
    "ValueRank": "Int32",
    "AccessLevel": "Byte",
    "UserAccessLevel": "Byte",
    "MinimumSamplingInterval": "Double",
    "Historizing": "Boolean",
}


async def add_model(
    server: Server, space: Space, tags: Mapping[str, tuple[Tag, ...]], values: Values, conditions: Conditions
) -> None:
    await _add_lifetime_type(server)
    objects, kinds = standard("ObjectsFolder"), {id(own): own for own in tags.values()}
    stack_type = _declare(space, "StackType", "A stack whose remaining life is forecast", list(kinds.values()))
    agent_type = _declare(space, "AgentType", "The agent's own condition", [AGENT_TAGS])
    space.add_root(Root(STACKS, STACKS, None, _object(standard("FolderType"), "The monitored stacks", objects).shape))
    agent = _object(agent_type, "The agent", objects)
    agent.add_tags(AGENT_TAGS, values)
    space.add_root(Root(AGENT, AGENT, None, agent.shape))
    shapes: dict[int, Shape] = {}
    for key, own in kinds.items():
        stack = _object(stack_type, "A monitored stack", node_id(STACKS), notifies=True)
        stack.add_tags(own, values)
        stack.add_conditions(conditions)
        shapes[key] = stack.shape
    for name, own in tags.items():
        space.add_root(Root(stack_path(name), name, name, shapes[id(own)]))


class _Builder:
    def __init__(self, node_class: str, type_id: ua.NodeId | None, text: str, **attributes: Any) -> None:
        self.root = Member(
            "", None, "", ua.QualifiedName(), ua.NodeClass[node_class], type_id, _attributes(text, attributes)
        )
        self.shape: Shape = {"": self.root}

    def add_tags(self, tags: Iterable[Tag], values: Values) -> None:
        for tag in tags:
            type_id = standard("AnalogItemType" if tag.span else _plain_type(tag))
            node = self.tag(tag, _devices_id(_LIFETIME_TYPE) if tag.name == LIFETIME else type_id, tag.history)
            node.changing = Changing(partial(values.data_value, tag), partial(values.version, tag))
            node.recorded = tag if tag.history else None
            if tag.unit:
                self._property(node, "EngineeringUnits", "EUInformation", _engineering_units(tag.unit))
            if tag.span:
                self._property(node, "EURange", "Range", ua.Range(*map(ua.Double, tag.span)))
            if tag.states:
                self._property(node, "EnumStrings", "LocalizedText", [*map(ua.LocalizedText, tag.state_names)])
            if tag.name == LIFETIME:
                for name, value in _LIFETIME_BOUNDS.items():
                    self._property(node, name, "Double", value, _DEVICES_INDEX)

    def add_conditions(self, conditions: Conditions) -> None:
        for name, kind in KINDS.items():
            node = self._object(self.group(CONDITIONS), name, standard("AlarmConditionType"), kind.text)
            node.also_by_root = "HasCondition"
            node.links += (Link("HasComponent", method) for method in METHODS)
            for path, (data_type, variable_type) in FIELD_TYPES.items():
                *parents, field = path.split("/")
                parent = self.shape[".".join([node.path, *parents])]
                variable = self._variable(parent, field, 0, standard(variable_type), "", data_type)
                variable.changing = Changing(
                    partial(conditions.data_value, name, path), partial(conditions.version, name)
                )

    def tag(self, tag: Tag, type_id: ua.NodeId, history: bool = False) -> Member:
        group, _, name = tag.name.rpartition(".")
        return self._variable(
            self.group(group), name, NAMESPACE_INDEX, type_id, tag.description, tag.data_type, history
        )

    def group(self, path: str) -> Member:
        if not path or f".{path}" in self.shape:
            return self.shape[path and f".{path}"]
        parent, _, name = path.rpartition(".")
        return self._object(self.group(parent), name, standard("BaseObjectType"), _GROUPS.get(name, name))

    def _object(self, parent: Member, name: str, type_id: ua.NodeId, text: str) -> Member:
        return self._add(parent, name, NAMESPACE_INDEX, "Object", type_id, _attributes(text, {"EventNotifier": 0}))

    def _property(self, parent: Member, name: str, data_type: str, value: Any, namespace: int = 0) -> None:
        length = len(value) if isinstance(value, list) else 0
        node = self._variable(parent, name, namespace, standard("PropertyType"), "", data_type, length=length)
        node.attributes[ua.AttributeIds.Value] = ua.DataValue(ua.Variant(value))

    def _variable(
        self,
        parent: Member,
        name: str,
        namespace: int,
        type_id: ua.NodeId,
        text: str,
        data_type: str,
        history: bool = False,
        length: int = 0,
    ) -> Member:
        access = _READ | _READ_HISTORY if history else _READ
        attributes = {
            "DataType": standard(data_type),
            "Value": None,
            "ValueRank": 1 if length else -1,
            "ArrayDimensions": length,
            "AccessLevel": access,
            "UserAccessLevel": access,
            "MinimumSamplingInterval": 0.0,
            "Historizing": history,
        }
        return self._add(parent, name, namespace, "Variable", type_id, _attributes(text, attributes))

    def _add(
        self, parent: Member, name: str, namespace: int, node_class: str, type_id: ua.NodeId, attributes: Any
    ) -> Member:
        kind = "HasProperty" if type_id == standard("PropertyType") else "HasComponent"
        path, browse_name = f"{parent.path}.{name}", ua.QualifiedName(name, namespace)
        member = self.shape[path] = Member(
            path, parent, kind, browse_name, ua.NodeClass[node_class], type_id, attributes
        )
        parent.children.append(member)
        return member


def _object(type_id: ua.NodeId, text: str, folder: ua.NodeId, notifies: bool = False) -> _Builder:
    builder = _Builder("Object", type_id, text, EventNotifier=int(notifies))
    builder.root.links.append(Link("Organizes", folder, forward=False))
    if notifies:
        builder.root.links.append(Link("HasNotifier", standard("Server"), forward=False))
    return builder


def _declare(space: Space, name: str, text: str, instances: Sequence[Sequence[Tag]]) -> ua.NodeId:
    """An object type with every tag that its instances have. Those that all of them have are mandatory."""
    builder = _Builder("ObjectType", None, text, IsAbstract=False)
    builder.root.links.append(Link("HasSubtype", standard("BaseObjectType"), forward=False))
    for tag in {tag.name: tag for tags in instances for tag in tags}.values():
        builder.tag(tag, standard(_plain_type(tag)))
    uses = Counter(path for tags in instances for path in {path for tag in tags for path in _with_groups(tag.name)})
    for path, member in builder.shape.items():
        if member is not builder.root:
            rule = "Mandatory" if uses[path] == len(instances) else "Optional"
            member.links.append(Link("HasModellingRule", standard(f"ModellingRule_{rule}")))
    space.add_root(Root(f"Types.{name}", name, None, builder.shape))
    return node_id(f"Types.{name}")


def _with_groups(name: str) -> list[str]:
    parts = ["", *name.split(".")]
    return [".".join(parts[:end]) for end in range(2, len(parts) + 1)]


def _plain_type(tag: Tag) -> str:
    return "BaseAnalogType" if tag.data_type == "Double" else "DataItemType"


def _attributes(text: str, more: dict[str, Any]) -> dict[ua.AttributeIds, ua.DataValue]:
    values = {"Description": text, "WriteMask": 0, "UserWriteMask": 0} | more
    return {ua.AttributeIds[name]: _attribute(name, value) for name, value in values.items()}


@cache
def _attribute(name: str, value: Any) -> ua.DataValue:
    match name:
        case "Value":
            return ua.DataValue(ua.Variant())
        case "Description":
            return ua.DataValue(ua.Variant(ua.LocalizedText(value)))
        case "ArrayDimensions":
            return ua.DataValue(ua.Variant([value] if value else None, ua.VariantType.UInt32, is_array=True))
    return ua.DataValue(ua.Variant(value, ua.VariantType[_ATTRIBUTE_TYPES[name]]))


def _engineering_units(unit: str) -> ua.EUInformation:
    """OPC 10000-8, 5.6.3: the id is the UNECE code's characters, or -1 for a unit that has none."""
    unit_id: Any = int.from_bytes(_UNECE[unit].encode()) if unit in _UNECE else -1
    symbol = ua.LocalizedText("°C" if unit == "degC" else unit)
    return ua.EUInformation(ua.String("http://www.opcfoundation.org/UA/units/un/cefact"), unit_id, symbol, symbol)


def _devices_id(number: Any) -> ua.NodeId:
    return ua.NodeId(number, ua.Int16(_DEVICES_INDEX))


async def _add_lifetime_type(server: Server) -> None:
    number, name = standard("Number"), ua.QualifiedName("LifetimeVariableType", _DEVICES_INDEX)
    base = server.get_node(standard("AnalogUnitType"))
    lifetime = await base.add_variable_type(_devices_id(_LIFETIME_TYPE), name, number)
    for place, bound in enumerate(_LIFETIME_BOUNDS, _LIFETIME_TYPE + 1):
        node = await lifetime.add_property(
            _devices_id(place), ua.QualifiedName(bound, _DEVICES_INDEX), 0.0, datatype=number
        )
        await node.set_modelling_rule(True)
