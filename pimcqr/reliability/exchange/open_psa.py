"""The system as a fault tree in the Open-PSA Model Exchange Format, where an event is a failure."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pimcqr.reliability.estimates import Estimate
from pimcqr.reliability.exchange.names import Identifiers
from pimcqr.study.system import System

_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def open_psa(system: System, components: Mapping[str, Estimate]) -> str:
    """Basic events have their λ = 0 failure probability, and its interval as attributes. Labels are the names."""
    ids = Identifiers(system.nodes)

    def define(parent: Element, tag: str, name: str) -> Element:
        element = SubElement(parent, tag, name=ids[name])
        SubElement(element, "label").text = _NOT_XML.sub(" ", name)
        return element

    root = Element("opsa-mef")
    tree = SubElement(root, "define-fault-tree", name=ids.fresh(f"{system.top}_tree"))
    for name, block in reversed(list(system.blocks.items())):
        formula = define(tree, "define-gate", name)
        if 1 < block.fatal < len(block.members):
            formula = SubElement(formula, "atleast", min=str(block.fatal))
        elif len(block.members) > 1:  # the format has no gate of one argument
            formula = SubElement(formula, "or" if block.fatal == 1 else "and")
        for member in block.members:
            SubElement(formula, "gate" if member in system.blocks else "basic-event", name=ids[member])
    data = SubElement(root, "model-data")
    for name in system.components:
        event, failure = define(data, "define-basic-event", name), components[name].failure
        attributes = SubElement(event, "attributes")
        SubElement(attributes, "attribute", name="lower", value=f"{failure.lower:.14g}")
        SubElement(attributes, "attribute", name="upper", value=f"{failure.upper:.14g}")
        SubElement(event, "float", value=f"{failure.point:.14g}")
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="us-ascii").decode() + "\n"
