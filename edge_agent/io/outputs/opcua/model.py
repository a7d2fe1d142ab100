"""The nodes that clients see, typed and described so that a generic one browses them well."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from typing import Any

from asyncua import Server, ua

from edge_agent.io.outputs.opcua.conditions import CONDITIONS, FIELDS, KINDS, METHODS, Conditions, no_entries
from edge_agent.io.outputs.opcua.space import Declaration, Instance, Reference, SharedSpace, ValueSource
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
_NO_DIMENSIONS = ua.Variant(None, ua.VariantType.UInt32, is_array=True)


def add_objects(
    space: SharedSpace, tags: Mapping[str, tuple[Tag, ...]], values: Values, conditions: Conditions
) -> None:
    kinds = {id(own): own for own in tags.values()}
    stack_type = _add_type(space, "StackType", "A stack whose remaining life is forecast", list(kinds.values()))
    agent_type = _add_type(space, "AgentType", "The agent's own condition", [AGENT_TAGS])
    at_the_top = Reference("Organizes", standard("ObjectsFolder"), forward=False)
    space.add_instance(
        Instance(STACKS, STACKS, None, _Nodes(standard("FolderType"), "The monitored stacks", at_the_top))
    )
    agent = _Nodes(agent_type, "The agent", at_the_top)
    agent.add_tags(AGENT_TAGS, values)
    space.add_instance(Instance(AGENT, AGENT, None, agent))
    above = Reference("Organizes", node_id(STACKS), False), Reference("HasNotifier", standard("Server"), False)
    shared = {key: _Nodes(stack_type, "A monitored stack", *above, notifies=True) for key in kinds}
    for key, nodes in shared.items():
        nodes.add_tags(kinds[key], values)
        nodes.add_conditions(conditions)
    for name, own in tags.items():
        space.add_instance(Instance(stack_path(name), name, name, shared[id(own)]))


class _Nodes(dict[str, Declaration]):
    """Those of one object by their paths; or of one object type, which has no `type_id`."""

    def __init__(self, type_id: ua.NodeId | None, text: str, *references: Reference, notifies: bool = False) -> None:
        more = {"EventNotifier": _variant(int(notifies), "Byte")} if type_id else {"IsAbstract": ua.Variant(False)}
        self._add("", "Object" if type_id else "ObjectType", type_id, text, more).references += references

    def add_tags(self, tags: Iterable[Tag], values: Values) -> None:
        for tag in tags:
            path, type_id = f".{tag.name}", standard("AnalogItemType" if tag.span else _plain_type(tag))
            type_id = _devices_id(_LIFETIME_TYPE) if tag.name == LIFETIME else type_id
            node = self.add_variable(path, type_id, tag.data_type, tag.description, history=tag.history)
            node.tag, node.source = tag, ValueSource(partial(values.data_value, tag), partial(values.version, tag))
            if tag.unit:
                self._add_property(f"{path}.EngineeringUnits", "EUInformation", _engineering_units(tag.unit))
            if tag.span:
                self._add_property(f"{path}.EURange", "Range", ua.Range(*map(ua.Double, tag.span)))
            if tag.states:
                self._add_property(f"{path}.EnumStrings", "LocalizedText", [*map(ua.LocalizedText, tag.state_names)])
            for name, value in _LIFETIME_BOUNDS.items() if tag.name == LIFETIME else ():
                self._add_property(f"{path}.{name}", "Double", value, _DEVICES_INDEX)

    def add_conditions(self, conditions: Conditions) -> None:
        for name, kind in KINDS.items():
            node = self._add_object(f".{CONDITIONS}.{name}", "AlarmConditionType", kind.text)
            _connect(self[""], "HasCondition", node)
            node.references += (Reference("HasComponent", method) for method in METHODS)
            for path, (data_type, get, variable_type) in FIELDS.items():
                field = self.add_variable(f"{node.path}.{path.replace('/', '.')}", standard(variable_type), data_type)
                value, version = partial(conditions.data_value, name, path), partial(conditions.version, name)
                field.namespace, field.source = 0, ValueSource(value, version)
                if get is no_entries:
                    field.attributes["ValueRank"] = _variant(1, "Int32")

    def add_variable(
        self, path: str, type_id: ua.NodeId, data_type: str, text: str = "", history: bool = False
    ) -> Declaration:
        access = _variant(_READ | _READ_HISTORY if history else _READ, "Byte")
        attributes = {
            "DataType": _variant(standard(data_type), "NodeId"),
            "Value": _variant(None, "Null"),
            "ValueRank": _variant(-1, "Int32"),
            "ArrayDimensions": _NO_DIMENSIONS,
            "AccessLevel": access,
            "UserAccessLevel": access,
            "MinimumSamplingInterval": _variant(0.0, "Double"),
            "Historizing": _variant(history, "Boolean"),
        }
        return self._add(path, "Variable", type_id, text, attributes)

    def _add_property(self, path: str, data_type: str, value: Any, namespace: int = 0) -> None:
        node = self.add_variable(path, standard("PropertyType"), data_type)
        node.namespace, node.attributes["Value"] = namespace, ua.Variant(value)
        if isinstance(value, list):
            dimensions = ua.Variant([len(value)], ua.VariantType.UInt32)
            node.attributes.update(ValueRank=_variant(1, "Int32"), ArrayDimensions=dimensions)

    def _add_object(self, path: str, type: str, text: str) -> Declaration:
        return self._add(path, "Object", standard(type), text, {"EventNotifier": _variant(0, "Byte")})

    def _add(self, path: str, kind: str, type_id: ua.NodeId | None, text: str, more: dict[str, Any]) -> Declaration:
        """The groups on the way to it are added as well."""
        attributes = {
            "NodeClass": _variant(ua.NodeClass[kind], "Int32"),
            "Description": _variant(text, "LocalizedText"),
        }
        attributes |= dict.fromkeys(("WriteMask", "UserWriteMask"), _variant(0, "UInt32"))
        node = self[path] = Declaration(path, NAMESPACE_INDEX, type_id, attributes | more)
        if path:
            above = path.rpartition(".")[0]
            group = above.rpartition(".")[2]
            parent = self.get(above) or self._add_object(above, "BaseObjectType", _GROUPS.get(group, group))
            _connect(parent, "HasProperty" if type_id == standard("PropertyType") else "HasComponent", node)
        node.references += [Reference("HasTypeDefinition", type_id)] if type_id else []
        return node


def _add_type(space: SharedSpace, name: str, text: str, instances: Sequence[Sequence[Tag]]) -> ua.NodeId:
    """An object type with every tag that its instances have. Those that all of them have are mandatory."""
    nodes = _Nodes(None, text, Reference("HasSubtype", standard("BaseObjectType"), forward=False))
    for tag in {tag.name: tag for tags in instances for tag in tags}.values():
        nodes.add_variable(f".{tag.name}", standard(_plain_type(tag)), tag.data_type, tag.description)
    for path in filter(None, nodes):
        everywhere = all(any(f".{tag.name}.".startswith(f"{path}.") for tag in tags) for tags in instances)
        rule = standard("ModellingRule_Mandatory" if everywhere else "ModellingRule_Optional")
        nodes[path].references.append(Reference("HasModellingRule", rule))
    space.add_instance(Instance(f"Types.{name}", name, None, nodes))
    return node_id(f"Types.{name}")


def _connect(source: Declaration, kind: str, target: Declaration) -> None:
    source.references.append(Reference(kind, target))
    target.references.append(Reference(kind, source, forward=False))


def _plain_type(tag: Tag) -> str:
    return "BaseAnalogType" if tag.data_type == "Double" else "DataItemType"


@cache
def _variant(value: Any, type: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(value) if type == "LocalizedText" else value, ua.VariantType[type])


def _engineering_units(unit: str) -> ua.EUInformation:
    """OPC 10000-8, 5.6.3: the id is the UNECE code's characters, or -1 for a unit that has none."""
    unit_id: Any = int.from_bytes(_UNECE[unit].encode()) if unit in _UNECE else -1
    symbol = ua.LocalizedText("°C" if unit == "degC" else unit)
    return ua.EUInformation(ua.String("http://www.opcfoundation.org/UA/units/un/cefact"), unit_id, symbol, symbol)


def _devices_id(number: Any) -> ua.NodeId:
    return ua.NodeId(number, ua.Int16(_DEVICES_INDEX))


async def add_lifetime_type(server: Server) -> None:
    number, name = standard("Number"), ua.QualifiedName("LifetimeVariableType", _DEVICES_INDEX)
    base = server.get_node(standard("AnalogUnitType"))
    lifetime = await base.add_variable_type(_devices_id(_LIFETIME_TYPE), name, number)
    await lifetime.write_attribute(ua.AttributeIds.ValueRank, ua.DataValue(_variant(-1, "Int32")))
    for place, bound in enumerate(_LIFETIME_BOUNDS, _LIFETIME_TYPE + 1):
        node = await lifetime.add_property(
            _devices_id(place), ua.QualifiedName(bound, _DEVICES_INDEX), 0.0, datatype=number
        )
        await node.set_modelling_rule(True)
